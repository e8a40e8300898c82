//! Cutting a stream of bytes into frames: a byte for the kind, four for the length, then the content.

use std::io;

use zeroize::Zeroizing;

pub(crate) const MOST_FRAME_BYTES: usize = 1 << 24;
const HEADER: usize = 5;

pub(crate) type Bytes = Zeroizing<Vec<u8>>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kind {
    Data,
    /// A round is done. It shows that the sender lives, and holds the dealer in step.
    Tick,
    /// The sender has failed, and says why.
    Abort,
    End,
}

pub(crate) fn framed(kind: Kind, content: &[u8]) -> Bytes {
    [&[kind as u8][..], &(content.len() as u32).to_le_bytes(), content].concat().into()
}

/// The frame that is arriving.
#[derive(Default)]
pub(crate) struct Arriving {
    header: [u8; HEADER],
    content: Bytes,
    /// How much of it, with its header, is here.
    filled: usize,
}

impl Arriving {
    pub fn has_started(&self) -> bool {
        self.filled > 0
    }

    /// Where the next bytes go.
    pub fn room(&mut self) -> &mut [u8] {
        match self.filled.checked_sub(HEADER) {
            None => &mut self.header[self.filled..],
            Some(filled) => &mut self.content[filled..],
        }
    }

    /// Takes `count` bytes that were put into [`room`](Self::room), and gives the frame if they complete it.
    pub fn advance(&mut self, count: usize) -> io::Result<Option<(Kind, Bytes)>> {
        self.filled += count;
        if self.filled < HEADER {
            return Ok(None);
        }
        let [kind, length @ ..] = self.header;
        let length = u32::from_le_bytes(length) as usize;
        let kind = [Kind::Data, Kind::Tick, Kind::Abort, Kind::End].get(usize::from(kind)).copied();
        let Some(kind) = kind.filter(|_| length <= MOST_FRAME_BYTES) else {
            return Err(io::Error::other(format!(
                "it sent a frame of an unknown kind, or past the limit of {MOST_FRAME_BYTES} bytes"
            )));
        };
        self.content.resize(length, 0);
        if self.filled < HEADER + length {
            return Ok(None);
        }
        if kind == Kind::Abort {
            let reason = String::from_utf8_lossy(&self.content);
            let reason: String = reason.chars().filter(|letter| !letter.is_control()).take(600).collect();
            return Err(io::Error::other(format!("it stopped: {reason}")));
        }
        self.filled = 0;
        Ok(Some((kind, std::mem::take(&mut self.content))))
    }
}
