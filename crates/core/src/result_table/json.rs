//! Facts as JSON. Serde's own mapping will not do, since it turns NaN and infinity into `null`.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use crate::{Label, Method};

/// A fact that a header, or one cell, can hold.
pub trait AsJson: Sized {
    /// The fact as JSON.
    fn to_json(&self) -> Value;

    /// `None` if `json` is something else.
    fn from_json(json: &Value) -> Option<Self>;
}

/// Implements [`AsJson`](crate::result_table::AsJson) for a struct, as an object of all its fields.
#[macro_export]
macro_rules! json_fields {
    ($type:ty { $($field:ident),+ $(,)? }) => {
        impl $crate::result_table::AsJson for $type {
            fn to_json(&self) -> $crate::result_table::Value {
                [$((stringify!($field), $crate::result_table::AsJson::to_json(&self.$field))),+].into_iter().collect()
            }

            fn from_json(json: &$crate::result_table::Value) -> Option<Self> {
                Some(Self { $($field: $crate::result_table::AsJson::from_json(&json[stringify!($field)])?),+ })
            }
        }
    };
}

macro_rules! through_serde {
    ($($type:ty),+) => {$(
        impl AsJson for $type {
            fn to_json(&self) -> Value {
                json!(self)
            }

            fn from_json(json: &Value) -> Option<Self> {
                serde::Deserialize::deserialize(json).ok()
            }
        }
    )+};
}

through_serde!(bool, usize, u64, String, Method, Value);

impl AsJson for f64 {
    fn to_json(&self) -> Value {
        if self.is_finite() { json!(self) } else { self.to_string().into() }
    }

    fn from_json(json: &Value) -> Option<Self> {
        json.as_f64().or_else(|| json.as_str()?.parse().ok())
    }
}

impl AsJson for Label {
    fn to_json(&self) -> Value {
        match self {
            Self::Text(text) => json!(text),
            Self::Integer(number) => json!(number),
            Self::Flag(flag) => json!(flag),
            Self::Real(number) if number.is_finite() => json!(number),
            // Bare, it could not be told from the text "inf".
            Self::Real(number) => json!({ "number": number.to_json() }),
        }
    }

    fn from_json(json: &Value) -> Option<Self> {
        match json {
            Value::String(text) => Some(Self::Text(text.clone())),
            Value::Bool(flag) => Some(Self::Flag(*flag)),
            Value::Number(number) => number.as_i64().map(Self::Integer).or(number.as_f64().map(Self::Real)),
            other => f64::from_json(other.get("number")?).map(Self::Real),
        }
    }
}

impl<T: AsJson> AsJson for Option<T> {
    fn to_json(&self) -> Value {
        self.as_ref().map_or(Value::Null, T::to_json)
    }

    fn from_json(json: &Value) -> Option<Self> {
        if json.is_null() { Some(None) } else { T::from_json(json).map(Some) }
    }
}

impl<T: AsJson> AsJson for Vec<T> {
    fn to_json(&self) -> Value {
        self.iter().map(T::to_json).collect()
    }

    fn from_json(json: &Value) -> Option<Self> {
        json.as_array()?.iter().map(T::from_json).collect()
    }
}

impl<T: AsJson, const LENGTH: usize> AsJson for [T; LENGTH] {
    fn to_json(&self) -> Value {
        self.iter().map(T::to_json).collect()
    }

    fn from_json(json: &Value) -> Option<Self> {
        Vec::from_json(json)?.try_into().ok()
    }
}

impl<A: AsJson, B: AsJson> AsJson for (A, B) {
    fn to_json(&self) -> Value {
        json!([self.0.to_json(), self.1.to_json()])
    }

    fn from_json(json: &Value) -> Option<Self> {
        Some((A::from_json(json.get(0)?)?, B::from_json(json.get(1)?)?))
    }
}

/// An engine's own state, which a header holds in Base64.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bytes(pub Vec<u8>);

impl AsJson for Bytes {
    fn to_json(&self) -> Value {
        STANDARD.encode(&self.0).into()
    }

    fn from_json(json: &Value) -> Option<Self> {
        STANDARD.decode(json.as_str()?).ok().map(Self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_that_json_lacks_survive_and_stay_apart_from_text() {
        let labels =
            vec![Label::Real(f64::INFINITY), Label::Text("inf".into()), Label::Real(2.0), Label::Integer(2)];
        let facts = (labels, [f64::NEG_INFINITY, 0.1]);
        let reread: Value = serde_json::from_str(&facts.to_json().to_string()).unwrap();
        assert_eq!(AsJson::from_json(&reread), Some(facts));
        assert!(f64::from_json(&f64::NAN.to_json()).unwrap().is_nan());
    }
}
