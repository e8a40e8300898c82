//! The players of an image: connected patches of like colour, by simple linear iterative clustering (Achanta and others,
//! *SLIC Superpixels Compared to State-of-the-Art Superpixel Methods*).

use std::collections::VecDeque;

use apportion_core::{Result, Run, refuse};
use ndarray::{Array1, Array2, ArrayView3, Axis, s};

const ROUNDS: u64 = 10;
/// A patch's width counts as much as this share of the spread of the image's colours.
const COMPACTNESS: f64 = 0.8;
/// In one round. Each takes a pass over the image.
const MOST_RESTARTS: usize = 8;

#[derive(Clone)]
struct Centre {
    place: [f64; 2],
    colour: Array1<f64>,
}

/// Each pixel's patch, numbered from zero in reading order. `image` is height by width by channels, in any unit. There are
/// `count` patches, or fewer if some find no pixel.
///
/// # Errors
/// The image is empty, has fewer pixels than `count`, or holds a number that is not finite.
pub fn superpixels(image: ArrayView3<'_, f64>, count: usize, run: &Run) -> Result<Array2<usize>> {
    let (height, width, _) = image.dim();
    if image.is_empty() || !(1..=height * width).contains(&count) {
        refuse!(Input, "an image of {height} by {width} pixels cannot be cut into {count} segments");
    }
    if image.iter().any(|level| !level.is_finite()) {
        refuse!(Input, "the image holds NaN or infinity; fill those pixels in first");
    }
    let spread: f64 = image.axis_iter(Axis(2)).map(|channel| channel.var(0.0)).sum();
    let colour_weight = if spread > 0.0 { 1.0 / (COMPACTNESS * COMPACTNESS * spread) } else { 0.0 };
    let (mut centres, mut labels, reach) = even_start(image, count);
    let place_weight = count as f64 / (height * width) as f64;
    run.alone(ROUNDS * count as u64, |meter| {
        for _ in 0..ROUNDS {
            let mut nearest = Array2::from_elem((height, width), f64::INFINITY);
            for (label, Centre { place, colour }) in centres.iter().enumerate() {
                let window = |axis: usize, size: usize| {
                    (place[axis] - reach[axis]).max(0.0) as usize
                        ..size.min((place[axis] + reach[axis]) as usize + 1)
                };
                for (y, x) in window(0, height).flat_map(|y| window(1, width).map(move |x| (y, x))) {
                    let levels = colour.iter().enumerate();
                    let unlike: f64 =
                        levels.map(|(channel, level)| (image[(y, x, channel)] - level).powi(2)).sum();
                    let far = (y as f64 - place[0]).powi(2) + (x as f64 - place[1]).powi(2);
                    let distance = colour_weight * unlike + place_weight * far;
                    if distance < nearest[(y, x)] {
                        nearest[(y, x)] = distance;
                        labels[(y, x)] = label;
                    }
                }
                meter.advance(1)?;
            }
            for label in move_to_means(&mut centres, image, &labels).into_iter().take(MOST_RESTARTS) {
                centres[label] = restarted(image, &mut nearest);
            }
        }
        Ok(())
    })?;
    Ok(connected(&labels, count))
}

/// Patches in lines of nearly equal length, and how far from its centre a patch may reach along each axis.
fn even_start(image: ArrayView3<'_, f64>, count: usize) -> (Vec<Centre>, Array2<usize>, [f64; 2]) {
    let (height, width, channels) = image.dim();
    let lines = ((count as f64 * height as f64 / width as f64).sqrt().round() as usize)
        .clamp(count.div_ceil(width), count.min(height));
    let first_of = |line: usize| line * count / lines;
    let labels = Array2::from_shape_fn((height, width), |(y, x)| {
        let line = y * lines / height;
        first_of(line) + x * (first_of(line + 1) - first_of(line)) / width
    });
    let mut centres = vec![Centre { place: [0.0; 2], colour: Array1::zeros(channels) }; count];
    move_to_means(&mut centres, image, &labels);
    (centres, labels, [height as f64 / lines as f64, width as f64 / (count / lines) as f64])
}

/// A centre that began on an edge has a colour between the two sides', and can lose every pixel. It starts again at the pixel
/// that is farthest from its `nearest` centre.
fn restarted(image: ArrayView3<'_, f64>, nearest: &mut Array2<f64>) -> Centre {
    let farthest = nearest.indexed_iter().max_by(|a, b| a.1.total_cmp(b.1));
    let (y, x) = farthest.map_or((0, 0), |(pixel, _)| pixel);
    nearest[(y, x)] = 0.0;
    Centre { place: [y as f64, x as f64], colour: image.slice(s![y, x, ..]).to_owned() }
}

/// Gives the labels of the centres without pixels, which stay where they are.
fn move_to_means(centres: &mut [Centre], image: ArrayView3<'_, f64>, labels: &Array2<usize>) -> Vec<usize> {
    let mut sums = Array2::<f64>::zeros((centres.len(), 3 + image.dim().2));
    for ((y, x), &label) in labels.indexed_iter() {
        let levels = (0..image.dim().2).map(|channel| image[(y, x, channel)]);
        for (at, part) in [1.0, y as f64, x as f64].into_iter().chain(levels).enumerate() {
            sums[(label, at)] += part;
        }
    }
    for (centre, sums) in centres.iter_mut().zip(sums.rows()).filter(|(_, sums)| sums[0] > 0.0) {
        let means = &sums / sums[0];
        *centre = Centre { place: [means[1], means[2]], colour: means.slice(s![3..]).to_owned() };
    }
    (0..centres.len()).filter(|&label| sums[(label, 0)] == 0.0).collect()
}

type Pixel = (usize, usize);

fn neighbours((y, x): Pixel, (height, width): Pixel) -> impl Iterator<Item = Pixel> {
    [(y.wrapping_sub(1), x), (y, x.wrapping_sub(1)), (y, x + 1), (y + 1, x)]
        .into_iter()
        .filter(move |&(y, x)| y < height && x < width)
}

/// Each label keeps its largest connected piece. Those pieces then grow over the stray ones.
fn connected(labels: &Array2<usize>, count: usize) -> Array2<usize> {
    let size = labels.dim();
    let mut is_seen = Array2::from_elem(size, false);
    let mut largest: Vec<Vec<Pixel>> = vec![Vec::new(); count];
    for (start, &label) in labels.indexed_iter() {
        if std::mem::replace(&mut is_seen[start], true) {
            continue;
        }
        let mut piece = vec![start];
        let mut visited = 0;
        while let Some(&pixel) = piece.get(visited) {
            let is_new =
                |&next: &Pixel| labels[next] == label && !std::mem::replace(&mut is_seen[next], true);
            piece.extend(neighbours(pixel, size).filter(is_new));
            visited += 1;
        }
        if piece.len() > largest[label].len() {
            largest[label] = piece;
        }
    }
    let mut patches = Array2::from_elem(size, usize::MAX);
    let mut front = VecDeque::new();
    for (patch, piece) in largest.into_iter().filter(|piece| !piece.is_empty()).enumerate() {
        piece.iter().for_each(|&pixel| patches[pixel] = patch);
        front.extend(piece);
    }
    while let Some(pixel) = front.pop_front() {
        for next in neighbours(pixel, size) {
            if patches[next] == usize::MAX {
                patches[next] = patches[pixel];
                front.push_back(next);
            }
        }
    }
    patches
}

#[cfg(test)]
mod tests {
    use ndarray::Array3;
    use rand::RngExt;

    use super::*;

    #[test]
    fn no_patch_crosses_the_edge_of_a_disc() {
        let is_inside = |y: usize, x: usize| y.abs_diff(27).pow(2) + x.abs_diff(41).pow(2) < 400;
        let image = Array3::from_shape_fn((60, 80, 3), |(y, x, _)| 255.0 * f64::from(is_inside(y, x)));
        let patches = superpixels(image.view(), 12, &Run::default()).unwrap();
        let mut sides = [None; 12];
        for ((y, x), &patch) in patches.indexed_iter() {
            assert_eq!(*sides[patch].get_or_insert(is_inside(y, x)), is_inside(y, x));
        }
        assert!(sides.iter().all(Option::is_some));
    }

    #[test]
    fn patches_of_noise_are_connected_and_numbered_without_gaps_at_any_size() {
        let mut rng = Run::default().rng("noise", 0);
        for _ in 0..200 {
            let shape = (rng.random_range(1..20), rng.random_range(1..20), rng.random_range(1..4));
            let count = rng.random_range(1..=shape.0 * shape.1);
            let image = Array3::from_shape_simple_fn(shape, || rng.random::<f64>());
            let patches = superpixels(image.view(), count, &Run::default()).unwrap();
            assert!(patches.iter().all(|&patch| patch < count));
            assert_eq!(connected(&patches, count), patches);
        }
    }
}
