//! Cells in the user's names.

use apportion_forest::Encoding;

use crate::space::Space;

/// The number with fewest digits between `edge` and `inner` that is within a few millionths of `edge`.
pub(crate) fn rounded_toward(edge: f64, inner: f64) -> f64 {
    let far = inner.clamp(edge - 3e-6 * edge.abs() - 1e-30, edge + 3e-6 * edge.abs() + 1e-30);
    let low = edge.min(far);
    let high = edge.max(far);
    let spelled = |digits: usize| {
        [edge, edge.midpoint(far)].map(|near| format!("{near:.digits$e}").parse().unwrap_or(edge))
    };
    [0.0]
        .into_iter()
        .chain((0..17).flat_map(spelled))
        .find(|number| (low..=high).contains(number))
        .unwrap_or(edge)
}

/// Thresholds next to zero have dozens of zeros when written out.
fn written(number: f64) -> String {
    if number == 0.0 || (1e-9..1e16).contains(&number.abs()) {
        number.to_string()
    } else {
        format!("{number:e}")
    }
}

impl Space {
    /// A category's label, or else the number.
    pub fn spell(&self, feature: usize, value: f64) -> String {
        match self.schema.encoding(feature) {
            _ if value.is_nan() => "missing".into(),
            Encoding::Categories { labels, .. } if (0.0..labels.len() as f64).contains(&value) => {
                labels[value as usize].to_string()
            }
            _ => written(value),
        }
    }

    /// That a feature is in `cells`, which ascend. Bounds are rounded inward, so the sentence claims no more.
    pub fn describe(&self, feature: usize, cells: &[usize]) -> String {
        let axis = &self.axes[feature];
        let name =
            self.schema.names.as_ref().map_or_else(|| format!("x{feature}"), |names| names[feature].clone());
        let known = cells.strip_suffix(&[axis.missing()]).unwrap_or(cells);
        let interval = |run: &[usize]| {
            let low = axis.ends(run[0]).0;
            let high = axis.ends(run[run.len() - 1]).1;
            let inward =
                |edge: f64, inner: f64| if edge.is_finite() { rounded_toward(edge, inner) } else { edge };
            let from = written(inward(low, high));
            let to = written(inward(high, low));
            match (low.is_finite(), high.is_finite()) {
                (true, true) if from == to => from,
                (true, true) => format!("from {from} to {to}"),
                (true, false) => format!("at least {from}"),
                (false, true) => format!("at most {to}"),
                (false, false) => "any number".into(),
            }
        };
        let category = |&cell: &usize| {
            let first = axis.sample(cell);
            let last = axis.ends(cell).1.floor();
            match self.schema.encoding(feature) {
                Encoding::Codes if first >= 0.0 && last.is_infinite() => format!("at least {first}"),
                Encoding::Codes if first >= 0.0 && last > first => format!("from {first} to {last}"),
                _ => self.spell(feature, first),
            }
        };
        let mut parts: Vec<String> = match axis.is_category {
            true => known.iter().map(category).collect(),
            false => known.chunk_by(|a, b| a + 1 == *b).map(interval).collect(),
        };
        parts.extend((known.len() < cells.len()).then(|| "missing".into()));
        format!(
            "{name} is {}",
            if parts.is_empty() { "an unseen category".into() } else { parts.join(" or ") }
        )
    }
}
