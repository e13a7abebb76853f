//! Finding the places within a circle, a box or a polygon: GEOSEARCH and the older GEORADIUS commands.

use std::ops::Bound;

use super::{parse_point, parse_unit, place_of, write_distance, write_point};
use crate::commands::prelude::*;
use crate::commands::shared::pairs;
use crate::commands::sorted_set;
use crate::error::DataError;
use crate::text::parse_f64;
use crate::value::geohash::{Area, Point, Shape};
use crate::value::{End, Scored, SortedSet};

/// How a command arranges its arguments.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    AroundPoint,
    AroundMember,
    Search,
    SearchAndStore,
}

#[derive(Clone, Copy, PartialEq)]
enum Origin {
    Point,
    Member,
    /// The middle of a polygon.
    Centroid,
}

#[derive(Default)]
struct Query<'a> {
    origin: Option<Origin>,
    /// Unknown only if it is a member of a key that does not exist.
    center: Option<Point>,
    shape: Option<Shape>,
    unit_m: f64,
    /// `Front` for the nearest first.
    order: Option<End>,
    count: Option<usize>,
    /// The first `count` places found will do.
    takes_any: bool,
    with_distance: bool,
    with_hash: bool,
    with_coordinates: bool,
    destination: Option<&'a [u8]>,
    stores_distance: bool,
}

struct Found<'a> {
    member: Scored<'a>,
    point: Point,
    distance_m: f64,
}

fn parse_length(arg: &[u8], name: &'static str) -> Result<f64, DataError> {
    parse_f64(arg).ok_or(DataError::NotNumeric(name))
}

impl<'a> Query<'a> {
    fn parse(
        args: Args<'a>,
        form: Form,
        may_store: bool,
        set: Option<&SortedSet>,
    ) -> Result<Self, Error> {
        let mut query = Self {
            destination: (form == Form::SearchAndStore).then_some(args[1]),
            ..Self::default()
        };
        let mut options = Options::new(&args[2 + usize::from(form == Form::SearchAndStore)..]);
        match form {
            Form::AroundMember if set.is_none() => options = Options::new(&args[5..]),
            Form::AroundMember => query
                .read_member(&mut options, set)
                .and_then(|()| query.read_radius(&mut options))?,
            Form::AroundPoint => query
                .read_point(&mut options)
                .and_then(|()| query.read_radius(&mut options))?,
            Form::Search | Form::SearchAndStore => {}
        }
        let is_search = matches!(form, Form::Search | Form::SearchAndStore);
        while let Some(option) = options.keyword() {
            match &*option {
                "withdist" => query.with_distance = true,
                "withhash" => query.with_hash = true,
                "withcoord" => query.with_coordinates = true,
                "any" => query.takes_any = true,
                "asc" => query.order = Some(End::Front),
                "desc" => query.order = Some(End::Back),
                "count" => {
                    query.count = Some(options.value()?.at_least(1, DataError::CountNotPositive)?)
                }
                name @ ("store" | "storedist") if may_store && !is_search => {
                    (query.destination, query.stores_distance) =
                        (Some(options.value()?), name == "storedist");
                }
                "storedist" if form == Form::SearchAndStore => query.stores_distance = true,
                name if is_search => query.read_area(name, &mut options, set)?,
                _ => return Err(Error::Syntax),
            }
        }
        query.check(is_search, args[0])?;
        Ok(query)
    }

    /// One of GEOSEARCH's options for where to search. Each may be repeated, but not mixed with a rival.
    fn read_area(
        &mut self,
        option: &str,
        options: &mut Options,
        set: Option<&SortedSet>,
    ) -> Result<(), Error> {
        match (option, self.origin, &self.shape, options.rest().len()) {
            ("frommember", None | Some(Origin::Member), ..) => self.read_member(options, set),
            ("fromlonlat", None | Some(Origin::Point), ..) => self.read_point(options),
            ("byradius", _, None | Some(Shape::Circle { .. }), 2..) => self.read_radius(options),
            ("bybox", _, None | Some(Shape::Box { .. }), 3..) => self.read_box(options),
            ("bypolygon", None, None, 2..) | ("bypolygon", Some(Origin::Centroid), _, 2..) => {
                self.read_polygon(options)
            }
            _ => Err(Error::Syntax),
        }
    }

    fn read_point(&mut self, options: &mut Options) -> Result<(), Error> {
        (self.origin, self.center) = (
            Some(Origin::Point),
            Some(parse_point(options.value()?, options.value()?)?),
        );
        Ok(())
    }

    fn read_member(&mut self, options: &mut Options, set: Option<&SortedSet>) -> Result<(), Error> {
        (self.origin, self.center) = (Some(Origin::Member), place_of(set, options.value()?));
        if set.is_some() && self.center.is_none() {
            Err(DataError::NoSuchPlace.into())
        } else {
            Ok(())
        }
    }

    fn read_radius(&mut self, options: &mut Options) -> Result<(), Error> {
        let radius = parse_length(options.value()?, "radius")?;
        if radius < 0.0 {
            return Err(DataError::NegativeLength("radius").into());
        }
        self.unit_m = parse_unit(options.value()?)?;
        self.shape = Some(Shape::Circle {
            radius_m: radius * self.unit_m,
        });
        Ok(())
    }

    fn read_box(&mut self, options: &mut Options) -> Result<(), Error> {
        let (width, height) = (
            parse_length(options.value()?, "width")?,
            parse_length(options.value()?, "height")?,
        );
        if width < 0.0 || height < 0.0 {
            return Err(DataError::NegativeLength("height or width").into());
        }
        self.unit_m = parse_unit(options.value()?)?;
        self.shape = Some(Shape::Box {
            width_m: width * self.unit_m,
            height_m: height * self.unit_m,
        });
        Ok(())
    }

    /// From Valkey, which sends GEOSEARCHSTORE to its replicas as it came.
    fn read_polygon(&mut self, options: &mut Options) -> Result<(), Error> {
        let coordinates = match options
            .value()?
            .small_integer()
            .or(Err(DataError::VertexCount))?
        {
            count @ 3.. => options.values(2 * count as usize).ok(),
            _ => None,
        };
        let coordinates = coordinates.ok_or(DataError::TooFewVertices)?;
        let vertices =
            pairs(coordinates).map(|(longitude, latitude)| parse_point(longitude, latitude));
        let vertices = vertices.collect::<Result<Vec<_>, _>>()?;
        (self.origin, self.center) = (Some(Origin::Centroid), Some(Point::centroid(&vertices)));
        (self.shape, self.unit_m) = (Some(Shape::Polygon(vertices)), 1.0);
        Ok(())
    }

    fn check(&self, is_search: bool, command: &[u8]) -> Result<(), DataError> {
        if self.destination.is_some() && self.detail_count() > 0 {
            Err(DataError::StoreWithDetails(if is_search {
                "GEOSEARCHSTORE"
            } else {
                "STORE option in GEORADIUS"
            }))
        } else if is_search && self.origin.is_none() {
            Err(DataError::ExactlyOneOf(
                "FROMMEMBER or FROMLONLAT",
                echo(command),
            ))
        } else if is_search && self.shape.is_none() {
            Err(DataError::ExactlyOneOf("BYRADIUS and BYBOX", echo(command)))
        } else if self.takes_any && self.count.is_none() {
            Err(DataError::AnyWithoutCount)
        } else {
            Ok(())
        }
    }

    fn detail_count(&self) -> usize {
        usize::from(self.with_distance)
            + usize::from(self.with_hash)
            + usize::from(self.with_coordinates)
    }

    fn run<'s>(&self, set: Option<&'s SortedSet>) -> Vec<Found<'s>> {
        let (Some(set), Some(center), Some(shape)) = (set, self.center, &self.shape) else {
            return Vec::new();
        };
        let (area, count) = (Area { center, shape }, self.count.unwrap_or(usize::MAX));
        let candidates = area.score_ranges().into_iter().flat_map(|scores| {
            set.range(set.ranks_by_score(
                Bound::Included(scores.start as f64),
                Bound::Excluded(scores.end as f64),
            ))
        });
        let inside = candidates.filter_map(|member| {
            let point = Point::from_score(member.score);
            Some(Found {
                member,
                point,
                distance_m: area.distance_m_within(point)?,
            })
        });
        let mut found: Vec<_> = inside
            .take(if self.takes_any { count } else { usize::MAX })
            .collect();
        match self
            .order
            .or((self.count.is_some() && !self.takes_any).then_some(End::Front))
        {
            Some(End::Front) => found.sort_by(|a, b| a.distance_m.total_cmp(&b.distance_m)),
            Some(End::Back) => found.sort_by(|a, b| b.distance_m.total_cmp(&a.distance_m)),
            None => {}
        }
        found.truncate(count);
        found
    }

    fn write(&self, reply: &mut Reply, found: &Found) -> Replied {
        if self.detail_count() > 0 {
            reply.array(1 + self.detail_count());
        }
        let replied = reply.bulk(found.member.name);
        if self.with_distance {
            write_distance(reply, found.distance_m / self.unit_m);
        }
        if self.with_hash {
            reply.integer(found.member.score as i64);
        }
        if self.with_coordinates {
            write_point(reply, found.point);
        }
        replied
    }
}

pub fn search(call: &mut Call, form: Form) -> Outcome {
    let (may_store, limits) = (call.command.flags.has(Flag::Write), call.limits());
    let set = call
        .db
        .read::<SortedSet>(call.args[1 + usize::from(form == Form::SearchAndStore)])?;
    let query = Query::parse(call.args, form, may_store, set)?;
    let found = query.run(set);
    let found_count = found.len();
    let Some(destination) = query.destination else {
        let header = call.reply.array(found.len());
        return Ok(found
            .iter()
            .fold(header, |_, found| query.write(call.reply, found)));
    };
    let score = |found: &Found| {
        if query.stores_distance {
            found.distance_m / query.unit_m
        } else {
            found.member.score
        }
    };
    let result = SortedSet::from_members(
        found
            .iter()
            .map(|found| Scored {
                score: score(found),
                ..found.member
            })
            .collect(),
        &limits,
    );
    // The door counts one change; each further member is another.
    call.db.count_changes(found_count.saturating_sub(1) as u64);
    sorted_set::store(
        call,
        destination,
        result,
        if form == Form::SearchAndStore {
            "geosearchstore"
        } else {
            "georadiusstore"
        },
    )
}

/// The source, and the destination that GEORADIUS would use: the last one named.
pub fn radius_keys(args: Args) -> Vec<KeyRef> {
    let (mut destination, mut index) = (None, 5);
    while index + 1 < args.len() {
        let names_one = args[index].is("store") || args[index].is("storedist");
        index += 1 + usize::from(names_one);
        destination = names_one.then_some(index - 1).or(destination);
    }
    source_and_destination(destination)
}
