use std::fmt;

use serde_json::{Map, Value};

use super::AsJson;
use crate::{Error, Result, refuse};

/// What a table is: its `kind` and `version`, then any `method`, axis names and single facts.
#[derive(Clone, Debug, PartialEq)]
pub struct Header(Map<String, Value>);

impl Header {
    /// The name of the facts about the user's data frame.
    pub const FRAME: &'static str = "frame";

    pub(super) fn new(kind: &str, version: u64) -> Self {
        Self(Map::from_iter([("kind".into(), kind.into()), ("version".into(), version.into())]))
    }

    /// The header that a file holds, if it holds one. Only its version is checked, since a newer one may have any shape.
    ///
    /// # Errors
    /// There is none.
    pub fn parse(json: Option<Value>) -> Result<Self> {
        match json {
            Some(Value::Object(facts)) if facts.get("version").is_some_and(Value::is_u64) => Ok(Self(facts)),
            _ => refuse!(
                Input,
                "this is not an explanation or another result saved by Apportion, or another program has rewritten it; \
                 read it as a plain table"
            ),
        }
    }

    /// Which result it is. The first release saved explanations alone, and did not say so.
    pub fn kind(&self) -> &str {
        self.0.get("kind").and_then(Value::as_str).unwrap_or("explanation")
    }

    /// The version of that kind's layout.
    pub fn version(&self) -> u64 {
        self.0.get("version").and_then(Value::as_u64).unwrap_or(0)
    }

    /// Records a fact.
    pub fn set(&mut self, name: &str, fact: &impl AsJson) {
        self.0.insert(name.into(), fact.to_json());
    }

    /// Takes over what `other` says of the user's data frame, such as the type of its index. Only Python reads that.
    pub fn keep_frame_facts_of(&mut self, other: &Self) {
        self.0.extend(other.0.get_key_value(Self::FRAME).map(|(name, facts)| (name.clone(), facts.clone())));
    }

    /// A fact. One that is absent reads as `None`, if it may be that.
    ///
    /// # Errors
    /// It is absent, or of another type.
    pub fn get<T: AsJson>(&self, name: &str) -> Result<T> {
        T::from_json(self.0.get(name).unwrap_or(&Value::Null))
            .ok_or_else(|| damaged(&format_args!("its header has no sound {name}")))
    }
}

/// The header as JSON.
impl fmt::Display for Header {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&serde_json::to_string(&self.0).map_err(|_| fmt::Error)?)
    }
}

/// The error for a file that contradicts itself.
pub fn damaged(cause: &dyn fmt::Display) -> Error {
    Error::Input(format!("the file is cut short or damaged ({cause})"))
}
