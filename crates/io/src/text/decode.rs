use std::io::Read;

use apportion_core::{Result, quoted, refuse};
use encoding_rs::{Decoder, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::bytes::unreadable;

const PIECE_BYTES: u64 = 1 << 23;

/// Text that is decoded piece by piece: by the option, else the byte-order mark, else as UTF-8 if that is valid, else
/// by a guess. ASCII fits them all, so the choice waits for the first piece that holds anything else.
pub(crate) struct Pieces<'a> {
    source: &'a mut dyn Read,
    decoder: Option<Decoder>,
    /// What has been decoded and not yet used up.
    pub text: String,
    /// The line on which it starts.
    pub line: u64,
    pub is_last: bool,
}

impl<'a> Pieces<'a> {
    pub fn new(source: &'a mut dyn Read, label: Option<&str>) -> Result<Self> {
        let named = |label: &str| match Encoding::for_label_no_replacement(label.as_bytes()) {
            Some(encoding) => Ok(encoding.new_decoder_with_bom_removal()),
            None => refuse!(Input, "the encoding {} is not known; try utf-8 or windows-1252", quoted(label)),
        };
        Ok(Self {
            source,
            decoder: label.map(named).transpose()?,
            text: String::new(),
            line: 1,
            is_last: false,
        })
    }

    /// Appends the next piece to the text.
    pub fn advance(&mut self, notes: &mut Vec<String>) -> Result<()> {
        let mut bytes = Vec::new();
        let start = self.text.len();
        self.is_last =
            (self.source.take(PIECE_BYTES).read_to_end(&mut bytes).map_err(unreadable)? as u64) < PIECE_BYTES;
        if self.line == 1
            && (bytes.starts_with(&[0xff, 0xfe, 0, 0]) || bytes.starts_with(&[0, 0, 0xfe, 0xff]))
        {
            refuse!(Input, "the text is UTF-32; save it as UTF-8");
        }
        if self.decoder.is_none() && (!bytes.is_ascii() || bytes.contains(&0)) {
            let encoding = guess(&bytes, self.is_last);
            notes.extend(
                (encoding != UTF_8).then(|| format!("the text is read as {} (--encoding)", encoding.name())),
            );
            self.decoder = Some(encoding.new_decoder_with_bom_removal());
        }
        let mut plain = UTF_8.new_decoder_without_bom_handling();
        let decoder = self.decoder.as_mut().unwrap_or(&mut plain);
        self.text.reserve(decoder.max_utf8_buffer_length_without_replacement(bytes.len()).unwrap_or(0));
        let is_malformed =
            decoder.decode_to_string_without_replacement(&bytes, &mut self.text, self.is_last).0
                != encoding_rs::DecoderResult::InputEmpty;
        if let Some(at) =
            self.text[start..].find('\0').map(|at| start + at).or(is_malformed.then_some(self.text.len()))
        {
            let line = self.line + self.text[..at].matches('\n').count() as u64;
            refuse!(
                Input,
                "line {line} is not {} text; if this is a CSV file, name its --encoding",
                decoder.encoding().name()
            );
        }
        Ok(())
    }
}

fn guess(bytes: &[u8], is_last: bool) -> &'static Encoding {
    if let Some((encoding, _)) = Encoding::for_bom(bytes) {
        return encoding;
    }
    // Digits and delimiters in UTF-16 have a zero for every other byte.
    let start = &bytes[..bytes.len().min(4096)];
    let zeros = |offset| start.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count();
    match (zeros(0) * 4 > start.len(), zeros(1) * 4 > start.len()) {
        (false, true) => return UTF_16LE,
        (true, false) => return UTF_16BE,
        _ if std::str::from_utf8(bytes).err().is_none_or(|error| !is_last && error.error_len().is_none()) => {
            return UTF_8;
        }
        _ => {}
    }
    let mut detector = chardetng::EncodingDetector::new(chardetng::Iso2022JpDetection::Deny);
    for line in bytes.split_inclusive(|&byte| byte == b'\n').filter(|line| !line.is_ascii()).take(10_000) {
        detector.feed(line, false);
    }
    detector.guess(None, chardetng::Utf8Detection::Deny)
}
