// ECG from an AD8232 at a steady 250 Hz, for an Arduino or an ESP32:
//
//   somnobeat monitor "serial:///dev/ttyUSB0?protocol=lines&baud=115200&fs=250"
//
// Each line is COUNTER:VALUE, or COUNTER:! while a lead is off. The counter lets the monitor see
// exactly how many samples were lost.
//
// While the electrodes are on a person, run the computer from its battery or use a USB isolator.

#if defined(ESP32)
const int OUTPUT_PIN = 34, LEAD_OFF_PLUS_PIN = 32, LEAD_OFF_MINUS_PIN = 33;
#else
const int OUTPUT_PIN = A0, LEAD_OFF_PLUS_PIN = 10, LEAD_OFF_MINUS_PIN = 11;
#endif

const uint32_t PERIOD_US = 4000;

uint32_t tick_us;
uint8_t counter;

void setup() {
  Serial.begin(115200);
  pinMode(LEAD_OFF_PLUS_PIN, INPUT);
  pinMode(LEAD_OFF_MINUS_PIN, INPUT);
  tick_us = micros();
}

void loop() {
  // The hardware timer behind micros() sets the pace, so the time spent printing does not.
  // Unsigned subtraction stays right when it wraps, every 72 minutes.
  const uint32_t ticks = (uint32_t)(micros() - tick_us) / PERIOD_US;
  if (ticks == 0) return;
  tick_us += ticks * PERIOD_US;
  counter += ticks;  // A missed tick shows as a gap.

  const int value = analogRead(OUTPUT_PIN);
  Serial.print((int)counter);
  Serial.print(':');
  if (digitalRead(LEAD_OFF_PLUS_PIN) == HIGH || digitalRead(LEAD_OFF_MINUS_PIN) == HIGH) {
    Serial.println('!');
  } else {
    Serial.println(value);
  }
}
