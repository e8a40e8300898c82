/// A rule that averages polynomials over a distribution on (0, 1): points, and weights that sum to one.
#[derive(Clone, Debug, PartialEq)]
pub struct Quadrature {
    /// Where to evaluate, ascending.
    pub points: Vec<f64>,
    /// What each evaluation counts.
    pub weights: Vec<f64>,
}

impl Quadrature {
    /// All the mass at one point.
    pub fn at(point: f64) -> Self {
        Self { points: vec![point], weights: vec![1.0] }
    }

    /// The Gauss-Jacobi rule for the density proportional to `t^(a-1) (1-t)^(b-1)`, with `a, b > 0`.
    /// It is exact for polynomials of degree below `2 * count`; `a = b = 1` is Gauss-Legendre.
    pub fn beta(a: f64, b: f64, count: usize) -> Self {
        let recurrence = Recurrence::beta(a, b, count);
        let points: Vec<f64> = (0..count).map(|rank| recurrence.root(rank)).collect();
        let mut weights: Vec<f64> = points.iter().map(|&point| recurrence.christoffel(point)).collect();
        let total: f64 = weights.iter().sum();
        weights.iter_mut().for_each(|weight| *weight /= total);
        Self { points, weights }
    }
}

/// The three-term recurrence of a distribution's orthogonal polynomials, as a tridiagonal matrix.
struct Recurrence {
    diagonal: Vec<f64>,
    /// The squared entry left of each diagonal one; zero in the first row.
    coupling: Vec<f64>,
}

impl Recurrence {
    /// Built from the continued fraction of the Beta distribution, whose terms are all positive.
    fn beta(a: f64, b: f64, count: usize) -> Self {
        let odd = |k: f64| {
            let lead = if k == 0.0 { 1.0 } else { (k - 1.0 + a + b) / (2.0 * k - 1.0 + a + b) };
            lead * (k + a) / (2.0 * k + a + b)
        };
        let even = |k: f64| {
            if k == 0.0 { 0.0 } else { k / (2.0 * k - 1.0 + a + b) * (k - 1.0 + b) / (2.0 * k - 2.0 + a + b) }
        };
        let orders = || (0..count).map(|k| k as f64);
        Self {
            diagonal: orders().map(|k| even(k) + odd(k)).collect(),
            coupling: orders().map(|k| if k == 0.0 { 0.0 } else { odd(k - 1.0) * even(k) }).collect(),
        }
    }

    /// The eigenvalue of the given rank, by bisection on the signs of the pivots.
    fn root(&self, rank: usize) -> f64 {
        let mut low = 0.0_f64;
        let mut high = 1.0_f64.next_down();
        while high - low > f64::EPSILON * high {
            let middle = 0.5 * (low + high);
            let mut pivot = 1.0;
            let mut below = 0;
            for (diagonal, coupling) in self.diagonal.iter().zip(&self.coupling) {
                pivot = diagonal - middle - coupling / pivot;
                below += usize::from(pivot.is_sign_negative());
            }
            if below > rank { high = middle } else { low = middle }
        }
        high
    }

    /// The weight at a root: one over the sum of the squared orthonormal polynomials.
    fn christoffel(&self, point: f64) -> f64 {
        let mut previous = 0.0;
        let mut current = 1.0_f64;
        let mut total = 1.0_f64;
        for k in 1..self.diagonal.len() {
            let next = (point - self.diagonal[k - 1]) * current - self.coupling[k - 1].sqrt() * previous;
            (previous, current) = (current, next / self.coupling[k].sqrt());
            total += current * current;
            if total.is_infinite() {
                break;
            }
        }
        total.recip()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rules_reproduce_the_moments_of_the_beta_distribution() {
        for (a, b) in [(1.0, 1.0), (0.5, 0.5), (16.0, 1.0), (1.0, 16.0), (0.3, 2.7), (200.0, 3.0)] {
            for count in [1, 2, 3, 7, 30, 150] {
                let rule = Quadrature::beta(a, b, count);
                let mut moment = 1.0;
                for power in 0..2 * count as i32 {
                    let sum: f64 =
                        rule.points.iter().zip(&rule.weights).map(|(t, w)| w * t.powi(power)).sum();
                    assert!((sum - moment).abs() < 1e-13, "Beta({a}, {b}), {count} points, power {power}");
                    moment *= (a + f64::from(power)) / (a + b + f64::from(power));
                }
            }
        }
    }
}
