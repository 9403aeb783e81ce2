// Lines at round numbers of metres, under a map that has no street tiles.

import { number } from "./format.js";

const LEAST_SPACING_PX = 70;

/** The map's latitude is y and its longitude is x. */
export function drawGrid(canvas, map) {
  const { x: width, y: height } = map.getSize();
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  const style = getComputedStyle(canvas);
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = `10px ${style.fontFamily}`;

  const view = map.getBounds();
  const step = roundUp((LEAST_SPACING_PX * (view.getEast() - view.getWest())) / width);
  const mark = (line, metres, textAt) => {
    pen.fillStyle = style.getPropertyValue("--grid");
    pen.fillRect(...line);
    pen.fillStyle = style.getPropertyValue("--faint");
    if (textAt) pen.fillText(number(metres), ...textAt);
  };
  for (const x of multiples(step, view.getWest(), view.getEast())) {
    const left = Math.round(map.latLngToContainerPoint([0, x]).x);
    mark([left, 0, 1, height], x, left > 50 && left < width - 50 ? [left + 5, 13] : null);
  }
  for (const y of multiples(step, view.getSouth(), view.getNorth())) {
    const top = Math.round(map.latLngToContainerPoint([y, 0]).y);
    mark([0, top, width, 1], y, top > 30 && top < height - 70 ? [5, top - 4] : null);
  }
}

function roundUp(metres) {
  const power = 10 ** Math.floor(Math.log10(metres));
  return [1, 2, 5, 10].map((factor) => factor * power).find((step) => step >= metres);
}

function* multiples(step, from, to) {
  for (let index = Math.ceil(from / step); index * step <= to; index++) yield index * step;
}
