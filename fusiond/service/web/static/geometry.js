// An area's metres (x east, y north) and the shapes drawn in them.

const EQUATOR_RADIUS_M = 6_378_137; // WGS 84
const ECCENTRICITY_SQUARED = 0.00669437999014;
const DEGREE = Math.PI / 180;
const ELLIPSE_CORNERS = 72;

/** [lat, lon] of a point, for street tiles. Second order: within a metre at 20 km. */
export function onEarth(origin, x, y) {
  const lat = origin.lat * DEGREE;
  const [sin, cos] = [Math.sin(lat), Math.cos(lat)];
  const squeeze = 1 - ECCENTRICITY_SQUARED * sin ** 2;
  const eastRadius = EQUATOR_RADIUS_M / Math.sqrt(squeeze);
  const northRadius = (eastRadius * (1 - ECCENTRICITY_SQUARED)) / squeeze;
  const north = (y - (x * x * sin) / (2 * eastRadius * cos)) / northRadius;
  const east = Math.atan2(x, eastRadius * cos - y * sin);
  return [origin.lat + north / DEGREE, origin.lon + east / DEGREE];
}

export function outline({ x, y, ellipse }) {
  const bearing = ellipse.bearing_deg * DEGREE;
  const [sin, cos] = [Math.sin(bearing), Math.cos(bearing)];
  return Array.from({ length: ELLIPSE_CORNERS }, (_, corner) => {
    const angle = (2 * Math.PI * corner) / ELLIPSE_CORNERS;
    const [along, left] = [ellipse.major_m * Math.cos(angle), ellipse.minor_m * Math.sin(angle)];
    return [x + along * sin - left * cos, y + along * cos + left * sin];
  });
}

export function clipped(ring, bounds) {
  if (!bounds) return ring;
  const box = L.bounds(bounds.slice(0, 2), bounds.slice(2));
  return L.PolyUtil.clipPolygon(ring.map((corner) => L.point(corner)), box).map(({ x, y }) => [x, y]);
}

export const corners = ([x0, y0, x1, y1]) => [
  [x0, y0],
  [x1, y0],
  [x1, y1],
  [x0, y1],
];
