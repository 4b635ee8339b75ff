// The line of one channel.

/**
 * Adds the samples from `start` to `end` to `path`. Where several fall in one column of pixels,
 * the lowest and the highest are both kept, so no peak is lost at any speed. The line is lifted
 * wherever a block does not follow the one before.
 */
export function addTrace(path, blocks, channel, start, end, toX, toY) {
  let isDown = false;
  let pixel = null;
  let lowX, low, highX, high;

  const point = (x, value) => {
    if (isDown) path.lineTo(x, toY(value));
    else path.moveTo(x, toY(value));
    isDown = true;
  };
  const finishPixel = () => {
    if (pixel === null) return;
    if (lowX < highX) point(lowX, low);
    point(highX, high);
    if (lowX > highX) point(lowX, low);
    pixel = null;
  };

  for (const { t_us, period, rows, channels, data, isJoined } of blocks) {
    const column = channels.indexOf(channel);
    if (!isJoined || column < 0) {
      finishPixel();
      isDown = false;
    }
    if (column < 0) continue;
    const first = Math.max(0, Math.floor((start - t_us) / period));
    const last = Math.min(rows - 1, Math.ceil((end - t_us) / period));
    for (let row = first; row <= last; row++) {
      const x = toX(t_us + row * period);
      const value = data[row * channels.length + column];
      if (Math.floor(x) !== pixel) {
        finishPixel();
        pixel = Math.floor(x);
        lowX = highX = x;
        low = high = value;
      } else if (value < low) {
        lowX = x;
        low = value;
      } else if (value > high) {
        highX = x;
        high = value;
      }
    }
  }
  finishPixel();
}
