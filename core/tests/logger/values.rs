//! The values on which serde-json-core panics or writes invalid JSON.

use crate::*;
use master_log_core::Rejected;
use serde::{Serialize, Serializer};
use serde_json::json;
use std::collections::BTreeMap;

fn sent(value: impl Serialize) -> Value {
    let log = Logger::<_, 1024>::new(MockClock::new());
    log.log(&Event::new("b").fields(&[("v", &value), ("after", &1)])).unwrap();
    let metadata = deliver(&log)[0]["metadata"].clone();
    assert_eq!(metadata["after"], 1);
    metadata["v"].clone()
}

#[derive(Serialize)]
enum Shape {
    Unit,
    Newtype(u8),
    Tuple(char, i8),
    Struct {
        #[serde(rename = "quo\"te")]
        field: Option<()>,
    },
}

struct Bytes;

impl Serialize for Bytes {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(b"\"\xff")
    }
}

struct Failing;

impl Serialize for Failing {
    fn serialize<S: Serializer>(&self, _: S) -> Result<S::Ok, S::Error> {
        Err(serde::ser::Error::custom("no"))
    }
}

#[test]
fn awkward_values_come_out_as_serde_json_writes_them() {
    let shapes =
        [Shape::Unit, Shape::Newtype(1), Shape::Tuple('"', -128), Shape::Struct { field: None }];
    let value =
        (shapes, Bytes, BTreeMap::from([(-1, true)]), 7i128, i64::MIN, format_args!("{}\n", 1));
    assert_eq!(sent(&value), serde_json::to_value(&value).unwrap());
    assert_eq!(sent(u128::MAX).as_f64(), Some(u128::MAX as f64));
    assert_eq!(sent((0.1f32, f64::NAN, f32::INFINITY)), json!([0.1, null, null]));
}

#[test]
fn a_value_that_fails_leaves_no_half_of_itself() {
    assert_eq!(sent((1, [Failing])), "failed to serialize");
    assert_eq!(sent(BTreeMap::from([((1, 2), 3)])), "failed to serialize");
}

#[test]
fn nesting_past_sixteen_levels_is_refused() {
    let nested = |depth| (0..depth).fold(json!(true), |inner, _| json!([inner]));
    assert_eq!(sent(nested(16)), nested(16));
    let log = Logger::<_, 1024>::new(MockClock::new());
    assert_eq!(log.log(&Event::new("b").fields(&[("v", &nested(17))])), Err(Rejected::TooLarge));
}

#[test]
fn a_fixed_point_value_has_all_its_decimals() {
    use master_log_core::Fixed;
    for (units, decimals, text) in [
        (2150, 2, "21.50"),
        (-5, 3, "-0.005"),
        (0, 1, "0.0"),
        (7, 0, "7"),
        (i64::MIN, 19, "-0.9223372036854775808"),
    ] {
        let log = Logger::<_, 256>::new(MockClock::new());
        log.log(&Event::new("a").fields(&[("n", &Fixed::new(units, decimals))])).unwrap();
        log.flush();
        assert!(
            String::from_utf8(body(&due(log.poll()))).unwrap().contains(&format!(r#""n":{text},"#))
        );
    }
}
