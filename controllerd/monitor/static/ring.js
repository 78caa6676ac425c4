// The last half minute of a stream: each channel's lowest and highest value in each bin of time.
const KEPT_S = 32;

export class Ring {
  constructor({ labels, units }, binS) {
    Object.assign(this, { labels, units, binS, size: Math.round(KEPT_S / binS), newest: -Infinity });
    this.low = labels.map(() => new Float32Array(this.size).fill(NaN));
    this.high = labels.map(() => new Float32Array(this.size).fill(NaN));
    this.places = new Map(labels.map((label, n) => [label, n]));
  }

  add(numbers, width) {
    const count = this.labels.length;
    if (width !== 1 + 2 * count) return;
    for (let at = 0; at < numbers.length; at += width) {
      const bin = numbers[at], slot = bin % this.size, again = bin <= this.newest;
      for (let gap = Math.max(this.newest + 1, bin - this.size, 0); gap < bin; gap++) {
        for (let c = 0; c < count; c++) this.low[c][gap % this.size] = this.high[c][gap % this.size] = NaN;
      }
      for (let c = 0; c < count; c++) {
        const low = numbers[at + 1 + c], high = numbers[at + 1 + count + c];
        if (!(again && this.low[c][slot] < low)) this.low[c][slot] = low;
        if (!(again && this.high[c][slot] > high)) this.high[c][slot] = high;
      }
      this.newest = Math.max(this.newest, bin);
    }
  }

  get time() {
    return (this.newest + 1) * this.binS;
  }

  members(group) {
    return this.labels.filter((label) => label.startsWith(`${group}.`));
  }

  value(label) {
    return this.high[this.places.get(label)]?.[this.newest % this.size] ?? NaN;
  }

  values(group) {
    return this.members(group).map((label) => this.value(label));
  }

  // The extremes of `count` columns of `seconds` each, from the time `start`.
  columns(label, start, seconds, count) {
    const c = this.places.get(label), lows = this.low[c], highs = this.high[c], { binS, size, newest } = this;
    const low = new Float32Array(count), high = new Float32Array(count);
    for (let n = 0; n < count; n++) {
      const first = Math.floor((start + n * seconds) / binS);
      const stop = Math.min(Math.max(first + 1, Math.floor((start + (n + 1) * seconds) / binS)), newest + 1);
      let lo = NaN, hi = NaN;
      for (let bin = Math.max(first, newest - size + 1, 0), slot = (bin % size) | 0; bin < stop; bin++) {
        if (lows[slot] < lo || lo !== lo) lo = lows[slot];
        if (highs[slot] > hi || hi !== hi) hi = highs[slot];
        if (++slot === size) slot = 0;
      }
      low[n] = lo;
      high[n] = hi;
    }
    return { low, high };
  }

  copy() {
    const copy = Object.assign(Object.create(Ring.prototype), this);
    return Object.assign(copy, { low: this.low.map((v) => v.slice()), high: this.high.map((v) => v.slice()) });
  }
}
