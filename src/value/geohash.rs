//! Places on the globe as sorted-set scores, and the score ranges that cover a search area.
//!
//! A score interleaves 26 bits of longitude with 26 of latitude, so the places in one cell of any coarser
//! grid have neighbouring scores. Constants and the order of operations are those that give Redis's digits.

use std::ops::Range;

const STEPS: u32 = 26;
const MAX_LONGITUDE: f64 = 180.0;
/// Where the Mercator square ends.
const MAX_LATITUDE: f64 = 85.051_128_78;
const EARTH_RADIUS_M: f64 = 6_372_797.560_856;
const MERCATOR_MAX_M: f64 = 20_037_726.37;
const RADIANS_PER_DEGREE: f64 = std::f64::consts::PI / 180.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Point {
    pub longitude: f64,
    pub latitude: f64,
}

impl Point {
    /// `None` outside the area that can be indexed.
    pub fn new(longitude: f64, latitude: f64) -> Option<Self> {
        (longitude.abs() <= MAX_LONGITUDE && latitude.abs() <= MAX_LATITUDE).then_some(Self {
            longitude,
            latitude,
        })
    }

    /// The middle of the cell that a score names.
    pub fn from_score(score: f64) -> Self {
        let bits = if score < 0.0 {
            score as i64 as u64
        } else {
            score as u64
        };
        let cell = Cell {
            column: gather(bits >> 1),
            row: gather(bits),
            steps: STEPS,
        };
        let middle = |span: Range<f64>, max: f64| ((span.start + span.end) / 2.0).clamp(-max, max);
        Self {
            longitude: middle(cell.longitudes(), MAX_LONGITUDE),
            latitude: middle(cell.latitudes(), MAX_LATITUDE),
        }
    }

    /// Where the points' directions from the middle of the globe add up to.
    pub fn centroid(points: &[Point]) -> Self {
        let [x, y, z] = points.iter().fold([0.0; 3], |[x, y, z], point| {
            let (east, north) = (
                point.longitude * RADIANS_PER_DEGREE,
                point.latitude * RADIANS_PER_DEGREE,
            );
            [
                x + north.cos() * east.cos(),
                y + north.cos() * east.sin(),
                z + north.sin(),
            ]
        });
        Self {
            longitude: y.atan2(x) / RADIANS_PER_DEGREE,
            latitude: z.atan2((x * x + y * y).sqrt()) / RADIANS_PER_DEGREE,
        }
    }

    pub fn score(self) -> u64 {
        Cell::around(self, STEPS, MAX_LATITUDE).bits()
    }

    /// The standard eleven-letter geohash, whose grid reaches the poles. 52 bits fill only ten letters.
    pub fn geohash(self) -> [u8; 11] {
        const ALPHABET: &[u8; 32] = b"0123456789bcdefghjkmnpqrstuvwxyz";
        let bits = Cell::around(self, STEPS, 90.0).bits();
        std::array::from_fn(|letter| {
            if letter < 10 {
                ALPHABET[(bits >> (47 - 5 * letter)) as usize & 31]
            } else {
                b'0'
            }
        })
    }

    /// By the haversine formula.
    pub fn distance_m(self, other: Point) -> f64 {
        let [from, to] = [self, other].map(|point| point.latitude * RADIANS_PER_DEGREE);
        let across = ((other.longitude * RADIANS_PER_DEGREE - self.longitude * RADIANS_PER_DEGREE)
            / 2.0)
            .sin();
        if across == 0.0 {
            return EARTH_RADIUS_M * (to - from).abs();
        }
        let along = ((to - from) / 2.0).sin();
        2.0 * EARTH_RADIUS_M
            * (along * along + from.cos() * to.cos() * across * across)
                .sqrt()
                .asin()
    }
}

pub enum Shape {
    Circle {
        radius_m: f64,
    },
    Box {
        width_m: f64,
        height_m: f64,
    },
    /// Its edges are straight on a plain map of longitude and latitude.
    Polygon(Vec<Point>),
}

pub struct Area<'a> {
    pub center: Point,
    pub shape: &'a Shape,
}

impl Area<'_> {
    /// How far `point` is from the center, if it is inside.
    pub fn distance_m_within(&self, point: Point) -> Option<f64> {
        match *self.shape {
            Shape::Circle { radius_m } => {
                Some(self.center.distance_m(point)).filter(|distance| *distance <= radius_m)
            }
            Shape::Box { width_m, height_m } => {
                let corner = Point {
                    longitude: self.center.longitude,
                    latitude: point.latitude,
                };
                let is_inside = corner.distance_m(self.center) <= height_m / 2.0
                    && point.distance_m(corner) <= width_m / 2.0;
                is_inside.then(|| self.center.distance_m(point))
            }
            Shape::Polygon(ref vertices) => {
                encloses(vertices, point).then(|| self.center.distance_m(point))
            }
        }
    }

    /// At most nine ranges of scores, without overlap, that hold every point of the area: the center's cell
    /// and those of its neighbours that the area reaches, in the order in which Redis reports their members.
    pub fn score_ranges(&self) -> Vec<Range<u64>> {
        const EAST_NORTH: [(i32, i32); 9] = [
            (0, 0),
            (0, 1),
            (0, -1),
            (1, 0),
            (-1, 0),
            (1, 1),
            (-1, 1),
            (1, -1),
            (-1, -1),
        ];
        let (longitudes, latitudes) = self.bounds();
        let mut home = Cell::around(self.center, self.steps(), MAX_LATITUDE);
        let falls_short = home.moved(0, 1).latitudes().end < latitudes.end
            || home.moved(0, -1).latitudes().start > latitudes.start
            || home.moved(1, 0).longitudes().end < longitudes.end
            || home.moved(-1, 0).longitudes().start > longitudes.start;
        if falls_short && home.steps > 1 {
            home = Cell::around(self.center, home.steps - 1, MAX_LATITUDE);
        }
        let is_beyond = |direction: i32, cell: Range<f64>, area: &Range<f64>| {
            home.steps >= 2
                && ((direction < 0 && cell.start < area.start)
                    || (direction > 0 && cell.end > area.end))
        };
        let mut ranges = Vec::with_capacity(EAST_NORTH.len());
        for (east, north) in EAST_NORTH {
            let (bits, shift) = (home.moved(east, north).bits(), 2 * (STEPS - home.steps));
            let scores = bits << shift..(bits + 1) << shift;
            if !is_beyond(east, home.longitudes(), &longitudes)
                && !is_beyond(north, home.latitudes(), &latitudes)
                && !ranges.contains(&scores)
            {
                ranges.push(scores);
            }
        }
        ranges
    }

    /// The longitudes and latitudes that enclose the area. A circle or a box is widest on its poleward side.
    fn bounds(&self) -> (Range<f64>, Range<f64>) {
        let (half_width_m, half_height_m) = match *self.shape {
            Shape::Circle { radius_m } => (radius_m, radius_m),
            Shape::Box { width_m, height_m } => (width_m / 2.0, height_m / 2.0),
            Shape::Polygon(ref vertices) => return extent(vertices),
        };
        let Point {
            longitude,
            latitude,
        } = self.center;
        let up = half_height_m / EARTH_RADIUS_M / RADIANS_PER_DEGREE;
        let poleward = if latitude < 0.0 {
            latitude - up
        } else {
            latitude + up
        };
        let across = half_width_m
            / EARTH_RADIUS_M
            / (poleward * RADIANS_PER_DEGREE).cos()
            / RADIANS_PER_DEGREE;
        (
            longitude - across..longitude + across,
            latitude - up..latitude + up,
        )
    }

    /// The finest grid whose cells should be as large as the area. Cells narrow towards the poles.
    fn steps(&self) -> u32 {
        let reach_m = match *self.shape {
            Shape::Circle { radius_m } => radius_m,
            Shape::Box { width_m, height_m } => {
                ((width_m / 2.0).powi(2) + (height_m / 2.0).powi(2)).sqrt()
            }
            Shape::Polygon(_) => {
                let (longitudes, latitudes) = self.bounds();
                let corners = [longitudes.start, longitudes.end].map(|longitude| {
                    [latitudes.start, latitudes.end].map(|latitude| Point {
                        longitude,
                        latitude,
                    })
                });
                let distances = corners
                    .as_flattened()
                    .iter()
                    .map(|corner| self.center.distance_m(*corner));
                distances.fold(0.0, f64::max)
            }
        };
        let doublings = (0..STEPS + 3)
            .take_while(|count| reach_m * f64::from(1 << count) < MERCATOR_MAX_M)
            .count();
        let polar = [66.0, 80.0]
            .iter()
            .filter(|limit| self.center.latitude.abs() > **limit)
            .count();
        (doublings.saturating_sub(1 + polar) as u32).clamp(1, STEPS)
    }
}

/// Whether a line due east from the point crosses an odd number of the polygon's edges.
fn encloses(vertices: &[Point], point: Point) -> bool {
    let edges = vertices.iter().zip(vertices.iter().cycle().skip(1));
    let crossed = edges.filter(|(from, to)| {
        let (run, rise) = (from.longitude - to.longitude, from.latitude - to.latitude);
        (from.latitude > point.latitude) != (to.latitude > point.latitude)
            && point.longitude < run * (point.latitude - to.latitude) / rise + to.longitude
    });
    crossed.count() % 2 == 1
}

/// From the least to the greatest longitude, and latitude.
fn extent(points: &[Point]) -> (Range<f64>, Range<f64>) {
    let span = |degrees: fn(&Point) -> f64| {
        let all = points.iter().map(degrees);
        all.clone().fold(f64::MAX, f64::min)..all.fold(f64::MIN, f64::max)
    };
    (span(|point| point.longitude), span(|point| point.latitude))
}

/// One cell of a grid with `2^steps` columns and rows.
#[derive(Clone, Copy)]
struct Cell {
    column: u32,
    row: u32,
    steps: u32,
}

impl Cell {
    fn around(point: Point, steps: u32, max_latitude: f64) -> Self {
        let slot =
            |degrees: f64, max: f64| ((degrees + max) / (2.0 * max) * f64::from(1 << steps)) as u32;
        Self {
            column: slot(point.longitude, MAX_LONGITUDE),
            row: slot(point.latitude, max_latitude),
            steps,
        }
    }

    fn bits(self) -> u64 {
        spread(self.column) << 1 | spread(self.row)
    }

    /// Wraps around the grid's edges.
    fn moved(self, east: i32, north: i32) -> Self {
        let step = |slot: u32, by: i32| {
            if by == 0 {
                slot
            } else {
                slot.wrapping_add_signed(by) % (1 << self.steps)
            }
        };
        Self {
            column: step(self.column, east),
            row: step(self.row, north),
            ..self
        }
    }

    fn longitudes(self) -> Range<f64> {
        self.span(self.column, MAX_LONGITUDE)
    }

    fn latitudes(self) -> Range<f64> {
        self.span(self.row, MAX_LATITUDE)
    }

    fn span(self, slot: u32, max: f64) -> Range<f64> {
        let edge = |slot: u32| -max + f64::from(slot) / f64::from(1 << self.steps) * (2.0 * max);
        edge(slot)..edge(slot.wrapping_add(1))
    }
}

/// Runs of 1, 2, 4, 8, 16 and 32 set bits, with as many clear bits between them.
const STRIPES: [u64; 6] = [
    0x5555_5555_5555_5555,
    0x3333_3333_3333_3333,
    0x0f0f_0f0f_0f0f_0f0f,
    0x00ff_00ff_00ff_00ff,
    0x0000_ffff_0000_ffff,
    0x0000_0000_ffff_ffff,
];

/// Moves bit `n` to bit `2n`.
fn spread(bits: u32) -> u64 {
    (0..5).rev().fold(u64::from(bits), |bits, level| {
        (bits | bits << (1 << level)) & STRIPES[level]
    })
}

/// Moves bit `2n` to bit `n`.
fn gather(bits: u64) -> u32 {
    (0..5).fold(bits & STRIPES[0], |bits, level| {
        (bits | bits >> (1 << level)) & STRIPES[level + 1]
    }) as u32
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn the_ranges_of_an_area_hold_every_point_in_it() {
        let mut rng = StdRng::seed_from_u64(1);
        let mut inside = 0;
        for _ in 0..2000 {
            let center = Point {
                longitude: rng.random_range(-179.0..179.0),
                latitude: rng.random_range(-70.0..70.0),
            };
            let degrees = 10f64.powf(rng.random_range(-4.0..0.0));
            let size_m = degrees * 100_000.0;
            let shape = if rng.random() {
                Shape::Circle { radius_m: size_m }
            } else {
                Shape::Box {
                    width_m: size_m,
                    height_m: size_m * 2.0,
                }
            };
            let area = Area {
                center,
                shape: &shape,
            };
            let ranges = area.score_ranges();
            for _ in 0..20 {
                let mut near = |middle: f64| middle + rng.random_range(-degrees..degrees);
                let score = Point {
                    longitude: near(center.longitude),
                    latitude: near(center.latitude),
                }
                .score();
                if area
                    .distance_m_within(Point::from_score(score as f64))
                    .is_some()
                {
                    assert_eq!(
                        ranges.iter().filter(|range| range.contains(&score)).count(),
                        1
                    );
                    inside += 1;
                }
            }
        }
        assert!(inside > 10_000);
    }
}
