//! What a party does with the bytes of its peers before any share arrives, without sockets, for the fuzzer.

use std::io::Read;

use apportion_core::{Error, Result};
use apportion_forest::{Forest, Link, Outputs, Schema};

use crate::compute::{ModelShares, SHARES};
use crate::frames::{Arriving, Kind, framed};
use crate::outline::Outline;
use crate::plan::{Holding, MESSAGE, Plan};
use crate::{Protocol, Settings, Split};

/// Reads frames, and takes each as a plan or as a file of shares, under several settings.
///
/// # Errors
/// A frame is damaged.
pub fn read_frames(mut stream: &[u8]) -> Result<()> {
    let mut arriving = Arriving::default();
    while let Ok(count @ 1..) = stream.read(arriving.room()) {
        let frame = arriving.advance(count).map_err(|error| Error::Peer(error.to_string()))?;
        let Some((_, content)) = frame else { continue };
        let plan = match SHARES.read::<ModelShares>(&content) {
            Ok((_, outline, _)) => Plan { outline, holdings: Vec::new() },
            Err(_) => MESSAGE.read(&content)?,
        };
        for (protocol, split) in [(Protocol::Fast, Split::Rows), (Protocol::Paper, Split::Columns)] {
            let settings =
                Settings { protocol, split, owners: plan.holdings.len().max(1), ..Settings::default() };
            if plan.check(&settings).is_ok() {
                let Outline { schema, outputs, .. } = &plan.outline;
                std::hint::black_box((
                    plan.cost(&settings),
                    plan.outline.flag_starts(),
                    plan.batches(&settings).take(9).count(),
                ));
                Forest::new("", schema.clone(), outputs.clone(), Vec::new())?;
            }
        }
    }
    Ok(())
}

/// A sound stream for [`read_frames`].
pub fn sound_frames() -> Vec<u8> {
    let outline = Outline {
        schema: Schema::numeric(2),
        outputs: Outputs::numbered(vec![0.0], Link::Identity),
        trees: 2,
        depth: 3,
        channels: vec![(0, 0), (1, 0)],
        codes: vec![0, 4],
        exponent: 4,
        max_rows: Some(100),
    };
    let plan = Plan { outline, holdings: vec![Holding { rows: 7, features: vec![0, 1] }] };
    framed(Kind::Data, &MESSAGE.write(&plan)).to_vec()
}
