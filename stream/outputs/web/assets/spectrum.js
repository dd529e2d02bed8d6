// The spectrum of the beat intervals, as a brightness from 0 to 1 for each row of its picture.

export const LF_FROM_HZ = 0.04;
export const HF_FROM_HZ = 0.15;
const ROWS_PER_HZ = 100;
export const FREQUENCIES_HZ = Array.from({ length: 50 }, (_, row) => (row + 0.5) / ROWS_PER_HZ);

const POINTS_PER_ROW = 10; // a peak can be much narrower than a row
const HIGHEST_HZ = 2;
const BRIGHTEST_SHARE = 0.25;
const computed = new WeakMap();

// Each row's share of the power in a `spectrum` event. The density of its autoregressive model is
// proportional to 1 / |1 - sum of a[k] exp(-2 pi i f k T)|², up to half the heart rate.
function sharesOfPower(event) {
  if (computed.has(event)) return computed.get(event);
  const { coefficients, rr_ms: rrMs } = event;
  const rows = new Float32Array(FREQUENCIES_HZ.length);
  const stepHz = 1 / (ROWS_PER_HZ * POINTS_PER_ROW);
  let total = 0;
  for (let hz = stepHz / 2; hz < Math.min(500 / rrMs, HIGHEST_HZ); hz += stepHz) {
    const angle = (2 * Math.PI * hz * rrMs) / 1000;
    const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
    let re = 0;
    let im = 0;
    for (let k = coefficients.length - 1; k >= 0; k--) { // Horner's rule
      const sum = re + coefficients[k];
      re = sum * cos - im * sin;
      im = sum * sin + im * cos;
    }
    const power = 1 / ((1 - re) ** 2 + im ** 2);
    const row = Math.floor(hz * ROWS_PER_HZ);
    if (row < rows.length) rows[row] += power;
    total += power;
  }
  computed.set(event, rows.map((power) => power / total));
  return computed.get(event);
}

// `columns` holds the `spectrum` events of each column. The root lets weak peaks show too.
export function modelPicture(columns) {
  const shares = columns.map((events) => events.map(sharesOfPower));
  return FREQUENCIES_HZ.map((_, row) => shares.map((column) => (column.length
    ? Math.sqrt(column.reduce((sum, rows) => sum + rows[row], 0) / column.length / BRIGHTEST_SHARE)
    : null)));
}

// For nights recorded without `spectrum` events. `hrv` has only each band's share and the HF pole.
// So VLF and LF are flat, and HF has the shape of its pole's resonance, with the share at the peak.
export function bandPicture(meanOf) {
  const [vlf, lf, hf, pole, modulus, bpm] =
    ["vlf_n", "lf_n", "hf_n", "hf_pole_hz", "hf_pole_modulus", "hr_bpm"].map(meanOf);
  const share = (hz, i) => {
    if (hz < HF_FROM_HZ) return hz < LF_FROM_HZ ? vlf[i] : lf[i];
    if (hf[i] === null || pole[i] === null) return hf[i];
    const halfWidthHz = Math.max(0.015, (-Math.log(modulus[i]) * bpm[i]) / 60 / (2 * Math.PI));
    return hf[i] / (1 + ((hz - pole[i]) / halfWidthHz) ** 2);
  };
  return FREQUENCIES_HZ.map((hz) => bpm.map((_, i) => share(hz, i)));
}
