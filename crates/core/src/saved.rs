//! The frame of Apportion's own binary formats: a line that names the format, a version byte, then postcard data.
//! A saved type may only gain enum variants at its end; any other change needs a new version.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Error, Result, refuse};

/// One binary format.
#[derive(Clone, Copy, Debug)]
pub struct Format {
    /// What it holds, such as `forest`.
    pub name: &'static str,
    /// The version that is written.
    pub version: u8,
}

impl Format {
    fn marker(self) -> Vec<u8> {
        format!("apportion {}\n", self.name).into_bytes()
    }

    /// Whether `bytes` claim to be of this format.
    pub fn recognises(self, bytes: &[u8]) -> bool {
        bytes.starts_with(&self.marker())
    }

    /// `content` in this format.
    pub fn write(self, content: &impl Serialize) -> Vec<u8> {
        postcard::to_extend(content, [self.marker(), vec![self.version]].concat())
            .expect("writing to memory cannot fail")
    }

    /// The content of `bytes`, for a format that has had one version only.
    ///
    /// # Errors
    /// They are of another format or a newer version, or damaged.
    pub fn read<T: DeserializeOwned>(self, bytes: &[u8]) -> Result<T> {
        self.read_with(bytes, |version, _| Err(self.damaged(&format_args!("it claims version {version}"))))
    }

    /// The content of `bytes`. If they are of an older version, `migrate` gets that version and their data.
    ///
    /// # Errors
    /// They are of another format or a newer version, or damaged.
    pub fn read_with<T: DeserializeOwned>(
        self,
        bytes: &[u8],
        migrate: impl FnOnce(u8, &[u8]) -> Result<T>,
    ) -> Result<T> {
        let Self { name, version: current } = self;
        match bytes.strip_prefix(&self.marker()[..]) {
            None => refuse!(Model, "this is not a file of saved {name}"),
            Some([] | [0, ..]) => Err(self.damaged(&"it has no version")),
            Some([version, ..]) if *version > current => refuse!(
                Model,
                "this saved {name} file has format version {version}, but only up to {current} is known; upgrade apportion"
            ),
            Some([version, data @ ..]) if *version < current => migrate(*version, data),
            Some([_, data @ ..]) => self.decode(data),
        }
    }

    /// The data after the version byte, as a migration reads it.
    ///
    /// # Errors
    /// It is damaged.
    pub fn decode<T: DeserializeOwned>(self, data: &[u8]) -> Result<T> {
        postcard::from_bytes(data).map_err(|error| self.damaged(&error))
    }

    fn damaged(self, cause: &dyn std::fmt::Display) -> Error {
        Error::Model(format!("the saved {} file is cut short or damaged ({cause})", self.name))
    }
}
