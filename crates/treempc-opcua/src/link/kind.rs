//! The type in which a node is written, and the values that it can hold.

use opcua::types::{DataTypeId, LocalizedText, NodeId, Variant, VariantScalarTypeId as Scalar};

use crate::client::{Connection, Fault};

/// No real hierarchy of data types is as deep, and a faulty one may have a cycle.
const MOST_SUPERTYPES: usize = 16;
/// Up to here, an `f64` holds every whole number.
const LARGEST_EXACT: f64 = (1u64 << 53) as f64;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Kind(pub Scalar);

impl Kind {
    /// From the node's DataType, since a value of bad quality is null. Only where that is abstract does the value that
    /// the node holds decide, and after it `default`.
    pub async fn of(
        connection: &Connection,
        data_type: Option<&Variant>,
        held: Option<&Variant>,
        default: Scalar,
    ) -> Result<Self, Fault> {
        let as_held = |default| Self(held.and_then(Variant::scalar_type_id).unwrap_or(default));
        let mut next = if let Some(Variant::NodeId(id)) = data_type { Some(NodeId::clone(id)) } else { None };
        for _ in 0..MOST_SUPERTYPES {
            let Some(id) = next else { break };
            next = match (id.as_data_type_id(), Scalar::try_from(&id)) {
                (Ok(DataTypeId::BaseDataType), _) => None,
                (Ok(DataTypeId::Number), _) => return Ok(as_held(Scalar::Double)),
                (Ok(DataTypeId::Integer), _) => return Ok(as_held(Scalar::Int32)),
                (Ok(DataTypeId::UInteger), _) => return Ok(as_held(Scalar::UInt32)),
                (Ok(DataTypeId::Enumeration), _) => return Ok(Self(Scalar::Int32)),
                (_, Ok(built_in)) => return Ok(Self(built_in)),
                _ => connection.supertype(id).await?,
            };
        }
        Ok(as_held(default))
    }

    /// The least and the greatest value of a type of whole numbers.
    pub fn whole_range(self) -> Option<(f64, f64)> {
        Some(match self.0 {
            Scalar::Boolean => (0.0, 1.0),
            Scalar::SByte => (i8::MIN.into(), i8::MAX.into()),
            Scalar::Byte => (0.0, u8::MAX.into()),
            Scalar::Int16 => (i16::MIN.into(), i16::MAX.into()),
            Scalar::UInt16 => (0.0, u16::MAX.into()),
            Scalar::Int32 => (i32::MIN.into(), i32::MAX.into()),
            Scalar::UInt32 => (0.0, u32::MAX.into()),
            Scalar::Int64 => (-LARGEST_EXACT, LARGEST_EXACT),
            Scalar::UInt64 => (0.0, LARGEST_EXACT),
            _ => return None,
        })
    }

    pub fn is_number(self) -> bool {
        matches!(self.0, Scalar::Float | Scalar::Double) || self.whole_range().is_some()
    }

    pub fn is_text(self) -> bool {
        matches!(self.0, Scalar::String | Scalar::LocalizedText)
    }

    /// Of the type's values from `low` to `high`, the nearest to `wanted`, if there are any.
    pub fn nearest(self, wanted: f64, (low, high): (f64, f64)) -> Option<f64> {
        let (wanted, first, last) = match self.whole_range() {
            Some((least, greatest)) => (wanted.round(), low.ceil().max(least), high.floor().min(greatest)),
            // An input that is fixed at 0.1 has no exact Float.
            None if self.0 == Scalar::Float && low == high => {
                return Some(f64::from(low as f32)).filter(|value| value.is_finite());
            }
            None if self.0 == Scalar::Float => (f64::from(wanted as f32), float_from(low), -float_from(-high)),
            None => (wanted, low, high),
        };
        (first <= last).then(|| wanted.clamp(first, last)).filter(|value| value.is_finite())
    }

    /// `value` must be one of the type's, as [`Self::nearest`] gives them.
    pub fn number(self, value: f64) -> Variant {
        match self.0 {
            Scalar::Boolean => (value != 0.0).into(),
            Scalar::SByte => (value as i8).into(),
            Scalar::Byte => (value as u8).into(),
            Scalar::Int16 => (value as i16).into(),
            Scalar::UInt16 => (value as u16).into(),
            Scalar::Int32 => (value as i32).into(),
            Scalar::UInt32 => (value as u32).into(),
            Scalar::Int64 => (value as i64).into(),
            Scalar::UInt64 => (value as u64).into(),
            Scalar::Float => (value as f32).into(),
            Scalar::String | Scalar::LocalizedText => self.text(&value.to_string()),
            _ => value.into(),
        }
    }

    pub fn text(self, text: &str) -> Variant {
        if self.0 == Scalar::LocalizedText { LocalizedText::from(text).into() } else { text.into() }
    }
}

/// The first finite `f32` that is not below `low`, or infinity.
fn float_from(low: f64) -> f64 {
    let nearest = (low as f32).max(f32::MIN);
    f64::from(if f64::from(nearest) < low { nearest.next_up() } else { nearest })
}

#[cfg(test)]
mod tests {
    use super::*;

    const ALL: (f64, f64) = (f64::NEG_INFINITY, f64::INFINITY);

    #[test]
    fn a_whole_number_is_the_nearest_within_the_limits_and_the_type() {
        let nearest = |scalar, wanted, limits| Kind(scalar).nearest(wanted, limits);
        assert_eq!(nearest(Scalar::Int16, -1.0, (-5.0, -1.0)), Some(-1.0));
        assert_eq!(nearest(Scalar::Int16, -2.6, ALL), Some(-3.0));
        assert_eq!(nearest(Scalar::Int16, 2.6, (0.0, 2.6)), Some(2.0));
        assert_eq!(nearest(Scalar::Int16, 4e4, ALL), Some(32767.0));
        assert_eq!(nearest(Scalar::Byte, -3.0, ALL), Some(0.0));
        assert_eq!(nearest(Scalar::Boolean, 0.999, ALL), Some(1.0));
        assert_eq!(nearest(Scalar::Int32, 0.5, (0.2, 0.8)), None);
        assert_eq!(nearest(Scalar::UInt16, -2.0, (-5.0, -1.0)), None);
    }

    #[test]
    fn a_float_is_rounded_toward_the_inside() {
        let nearest = |wanted, limits| Kind(Scalar::Float).nearest(wanted, limits);
        assert_eq!(nearest(0.1, (0.0, 0.1)), Some(0.1f32.next_down().into()));
        assert_eq!(nearest(0.7, (0.7, 1.0)), Some(0.7f32.next_up().into()));
        assert_eq!(nearest(0.1, (0.1, 0.1)), Some(0.1f32.into()));
        assert_eq!(nearest(-1e300, ALL), Some(f32::MIN.into()));
        assert_eq!(nearest(f64::NAN, ALL), None);
    }
}
