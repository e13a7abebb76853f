use super::talk;

#[test]
fn places_are_measured_and_searched() {
    talk(
        "",
        &[
            (
                "GEOADD g -9.1393 38.7223 lisbon -8.6291 41.1579 porto -3.7038 40.4168 madrid",
                "3",
            ),
            ("GEODIST g lisbon porto km", "274.3731"),
            ("GEOHASH g madrid nowhere", "[ezjmgtwuzj0, nil]"),
            (
                "GEOPOS g porto",
                "[[-8.629098236560822, 41.15790109197375]]",
            ),
            (
                "GEOSEARCH g FROMMEMBER porto BYRADIUS 450 km DESC WITHDIST",
                "[[madrid, 422.8268], [lisbon, 274.3731], [porto, 0.0000]]",
            ),
            (
                "GEOSEARCHSTORE near g FROMLONLAT -9 40 BYBOX 100 400 km COUNT 1",
                "1",
            ),
            ("ZRANGE near 0 -1", "[porto]"),
            (
                "GEOADD g 0 86 pole",
                "-ERR invalid longitude,latitude pair 0.000000,86.000000",
            ),
        ],
    );
}

#[test]
fn a_search_crosses_the_date_line() {
    talk(
        "",
        &[
            ("GEOADD g 179.9 0 west -179.9 0 east", "2"),
            ("GEORADIUS g 179.95 0 50 km ASC", "[west, east]"),
        ],
    );
}

/// The distances are those that Valkey 9.1 gives.
#[test]
fn a_polygon_is_searched_from_its_centroid() {
    talk(
        "",
        &[
            ("GEOADD g 0 0 a 1 1 b 2 2 beyond-an-edge", "3"),
            (
                "GEOSEARCH g BYPOLYGON 3 -1 -1 3 0 0 3 ASC WITHDIST",
                "[[b, 52396.7275], [a, 104896.6654]]",
            ),
            (
                "GEOSEARCHSTORE out g BYPOLYGON 3 -1 -1 3 0 0 3 COUNT 1",
                "1",
            ),
            (
                "GEOSEARCH g BYPOLYGON 4 -1 -1 3 0 0 3",
                "-ERR GEOSEARCH BYPOLYGON must have at least 3 vertices",
            ),
            (
                "GEOSEARCH g FROMMEMBER a BYPOLYGON 3 -1 -1 3 0 0 3",
                "-ERR syntax error",
            ),
        ],
    );
}
