// Puts each marker's name on whichever side is free, and hides it if neither is.

const MOST_MARKERS = 400; // past this, no name would find room, and looking for it is slow
const SYMBOL_PX = 7; // from a marker's centre to its edge
const GAP_PX = 11; // and to its label

/** `labelled` is in order of importance. Labels also keep clear of the `bare` markers. */
export function placeLabels(map, labelled, bare) {
  const size = map.getSize();
  const spot = (marker) => ({
    pin: marker.getElement(),
    ...map.latLngToContainerPoint(marker.getLatLng()),
  });
  const inView = ({ x, y }) => x >= 0 && x <= size.x && y >= 0 && y <= size.y;
  const spots = labelled.map(spot);
  const visible = spots.filter(inView);
  const taken = [...visible, ...bare.map(spot)].map(({ x, y }) =>
    box(x - SYMBOL_PX, y, 2 * SYMBOL_PX),
  );

  // All widths are read before anything is written, so the browser lays the page out once.
  const sides = new Map();
  for (const { pin, x, y } of visible.slice(0, MOST_MARKERS)) {
    const width = pin.lastChild.offsetWidth;
    const choices = [
      ["right", box(x + GAP_PX, y, width)],
      ["left", box(x - GAP_PX - width, y, width)],
    ];
    const isFree = ([, room]) =>
      room.left > 0 && room.right < size.x && !taken.some((other) => overlap(room, other));
    const choice = choices.find(isFree) ?? (pin.matches(".detailed") ? choices[0] : null);
    if (choice) {
      sides.set(pin, choice[0]);
      taken.push(choice[1]);
    }
  }
  for (const { pin } of spots) pin.dataset.side = sides.get(pin) ?? "";
}

const box = (left, y, width) => ({ left, right: left + width, y });

const overlap = (a, b) => a.left < b.right && b.left < a.right && Math.abs(a.y - b.y) < 15;
