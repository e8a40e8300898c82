use apportion_core::{Meter, Players, Result, Run};
use apportion_learn::{Bins, Dataset, Target};

/// The rise in held-out loss when each player's knockoff takes its place. With `mix`, each player gets a model of its
/// own, trained with its knockoff in half of the rows.
pub(super) fn rises(
    data: &Dataset,
    knockoffs: &Dataset,
    target: &Target,
    players: &Players,
    mix: bool,
    run: &Run,
) -> Result<Vec<f64>> {
    let [kept, held] = target.split(0.3, &mut run.rng("holdout", 0));
    let training = target.take(&kept);
    let truth = target.take(&held).values;
    let parts = [&kept, &held].map(|rows| data.take(rows));
    let replaced = |rows: &[u32], player: usize, every: usize| {
        let cell = |column: usize, (at, &row): (usize, &u32)| {
            (if players.of(column) == player && at % every == 0 { knockoffs } else { data }).column(column)
                [row as usize]
        };
        Dataset::from_columns((0..data.width()).map(|column| {
            (rows.iter().enumerate().map(|row| cell(column, row)).collect(), data.levels(column))
        }))
    };
    let fit = |player: usize, meter: &Meter<'_>| {
        let bins = Bins::new(&replaced(&kept, player, 2).weighted_like(&parts[0]));
        let [inner, stopping] = training.split(0.2, &mut run.rng("holdout", 1));
        super::boosted::booster(kept.len())
            .fit(&bins, &training, [&inner, &stopping], run.rng("holdout", 2), meter, 0)?
            .forest(&bins, &training)
    };
    let shared = run.alone(1, |meter| fit(usize::MAX, meter))?;
    run.map(0..players.count(), 1 << 24, |player, meter| {
        let own = mix.then(|| fit(player, meter)).transpose()?;
        let forest = own.as_ref().unwrap_or(&shared);
        let loss = |player| -> Result<f64> {
            let raw = forest.predict(&replaced(&held, player, 1).table(), &run.inside(meter, 0))?;
            Ok(raw
                .outer_iter()
                .zip(&truth)
                .enumerate()
                .map(|(row, (raw, &truth))| {
                    parts[1].weight(row) * forest.outputs().link.loss(&raw.to_vec(), truth)
                })
                .sum::<f64>()
                / truth.len() as f64)
        };
        Ok(loss(player)? - loss(usize::MAX)?)
    })
}
