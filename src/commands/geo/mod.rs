//! Commands for places, which are members of a sorted set whose scores are geohashes.

mod search;

use search::Form;

use super::prelude::*;
use super::sorted_set::AddOptions;
use crate::error::DataError;
use crate::value::SortedSet;
use crate::value::geohash::Point;

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "geo", category: Some(Category::Geo), commands: &[
    command("geoadd key [NX | XX] [CH] longitude latitude member [longitude latitude member ...]", -5, geoadd)
        .flags(&[Write, DenyOom]).keys(UPDATED)
        .about("Adds places or moves them."),
    command("geodist key member1 member2 [M | KM | FT | MI]", -4, geodist).flags(&[ReadOnly]).keys(READ)
        .about("Measures the distance between two places."),
    command("geohash key [member ...]", -2, geohash).flags(&[ReadOnly]).keys(READ)
        .about("Gives places as standard geohash strings."),
    command("geopos key [member ...]", -2, geopos).flags(&[ReadOnly]).keys(READ)
        .about("Gives the longitude and latitude of places."),
    command("georadius key longitude latitude radius unit [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count [ANY]] [ASC | DESC] [STORE key | STOREDIST key]",
        -6, |call| search::search(call, Form::AroundPoint))
        .flags(&[Write, DenyOom])
        .keys(&[key(1, &[Ro, Access]), key_after("STORE", 6, &[Ow, Update, Incomplete]), key_after("STOREDIST", 6, &[Ow, Update, Incomplete])])
        .find_keys(search::radius_keys)
        .about("The old form of a search around a point."),
    command("georadius_ro key longitude latitude radius unit [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count [ANY]] [ASC | DESC]",
        -6, |call| search::search(call, Form::AroundPoint)).flags(&[ReadOnly]).keys(READ)
        .about("GEORADIUS without its options to store."),
    command("georadiusbymember key member radius unit [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count [ANY]] [ASC | DESC] [STORE key | STOREDIST key]",
        -5, |call| search::search(call, Form::AroundMember))
        .flags(&[Write, DenyOom])
        .keys(&[key(1, &[Ro, Access]), key_after("STORE", 5, &[Ow, Update, Incomplete]), key_after("STOREDIST", 5, &[Ow, Update, Incomplete])])
        .find_keys(search::radius_keys)
        .about("The old form of a search around a member."),
    command("georadiusbymember_ro key member radius unit [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count [ANY]] [ASC | DESC]",
        -5, |call| search::search(call, Form::AroundMember)).flags(&[ReadOnly]).keys(READ)
        .about("GEORADIUSBYMEMBER without its options to store."),
    command("geosearch key <<FROMMEMBER member | FROMLONLAT longitude latitude> <BYRADIUS radius unit | BYBOX width height unit> | BYPOLYGON count longitude latitude longitude latitude longitude latitude [longitude latitude ...]> [ASC | DESC] [COUNT count [ANY]] [WITHCOORD] [WITHDIST] [WITHHASH]",
        -7, |call| search::search(call, Form::Search)).flags(&[ReadOnly]).keys(READ)
        .about("Lists the places within a circle, a box or a polygon."),
    command("geosearchstore destination source <<FROMMEMBER member | FROMLONLAT longitude latitude> <BYRADIUS radius unit | BYBOX width height unit> | BYPOLYGON count longitude latitude longitude latitude longitude latitude [longitude latitude ...]> [ASC | DESC] [COUNT count [ANY]] [STOREDIST]",
        -8, |call| search::search(call, Form::SearchAndStore))
        .flags(&[Write, DenyOom]).keys(&[key(1, &[Ow, Update]), key(2, &[Ro, Access])])
        .about("Stores the places within a circle, a box or a polygon."),
]};

fn parse_point(longitude: &[u8], latitude: &[u8]) -> Result<Point, Error> {
    let (longitude, latitude) = (longitude.float()?, latitude.float()?);
    Ok(Point::new(longitude, latitude).ok_or(DataError::Coordinates(longitude, latitude))?)
}

/// The length of the unit in metres.
fn parse_unit(arg: &[u8]) -> Result<f64, DataError> {
    match &*arg.keyword() {
        "m" => Ok(1.0),
        "km" => Ok(1000.0),
        "ft" => Ok(0.3048),
        "mi" => Ok(1609.34),
        _ => Err(DataError::Unit),
    }
}

fn place_of(set: Option<&SortedSet>, name: &[u8]) -> Option<Point> {
    set?.score(name).map(Point::from_score)
}

/// A string with four decimals, in both protocols.
fn write_distance(reply: &mut Reply, distance: f64) -> Replied {
    let scaled = (distance * 10_000.0).round_ties_even() as u64;
    reply.bulk_display(format_args!("{}.{:04}", scaled / 10_000, scaled % 10_000))
}

fn write_point(reply: &mut Reply, point: Point) -> Replied {
    reply.array(2);
    reply.double(point.longitude);
    reply.double(point.latitude)
}

fn geoadd(call: &mut Call) -> Outcome {
    let mut rest = &call.args[2..];
    let options = AddOptions::parse(&mut rest, false);
    let (triples @ [_, ..], []) = rest.as_chunks() else {
        return Err(Error::Syntax);
    };
    if options.only_new && options.only_existing {
        return Err(Error::Syntax);
    }
    let places = triples.iter().map(|&[longitude, latitude, name]| {
        Ok((name, parse_point(longitude, latitude)?.score() as f64))
    });
    options.add(call, places.collect::<Result<Vec<_>, Error>>()?.into_iter())
}

/// Replies with an array that has something for each member named, present or not.
fn describe_places(call: &mut Call, write: fn(&mut Reply, Option<Point>) -> Replied) -> Outcome {
    let (set, names) = (call.db.read(call.args[1])?, &call.args[2..]);
    let header = call.reply.array(names.len());
    Ok(names
        .iter()
        .fold(header, |_, name| write(call.reply, place_of(set, name))))
}

fn geopos(call: &mut Call) -> Outcome {
    describe_places(call, |reply, place| match place {
        Some(point) => write_point(reply, point),
        None => reply.null_array(),
    })
}

fn geohash(call: &mut Call) -> Outcome {
    describe_places(call, |reply, place| {
        reply.bulk_or_null(place.map(Point::geohash))
    })
}

fn geodist(call: &mut Call) -> Outcome {
    let unit_m = match call.args[4..] {
        [] => 1.0,
        [unit] => parse_unit(unit)?,
        _ => return Err(Error::Syntax),
    };
    let set = call.db.read(call.args[1])?;
    Ok(
        match place_of(set, call.args[2]).zip(place_of(set, call.args[3])) {
            Some((from, to)) => write_distance(call.reply, from.distance_m(to) / unit_m),
            None => call.reply.null(),
        },
    )
}
