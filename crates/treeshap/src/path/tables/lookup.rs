//! Adding rows' entries to their credits.

use apportion_forest::{BinTest, BinnedRows, TILE_ROWS, Tile};
use fearless_simd::{f64x4, prelude::*};

use super::Model;
use super::entries::{Aligned, Quad, fill};
use super::panels::{Member, Panel};
use crate::credits::Credits;
use crate::simd::dispatch;

/// For each row of a tile, its way in a piece or its entry in a table.
type Indices = [u32; TILE_ROWS];

/// A chunk of rows, on its way through the panels.
pub(super) struct Lookup<'a> {
    model: Model<'a>,
    rows: BinnedRows,
    credits: &'a mut Credits,
    indices: Vec<Indices>,
    /// By way: zero, or one more than its rank among the ways that these rows take.
    ranks: Vec<u16>,
    table: Aligned,
}

const _: () = assert!(super::CHUNK_ROWS < u16::MAX as usize);

impl<'a> Lookup<'a> {
    pub fn new(model: Model<'a>, rows: BinnedRows, credits: &'a mut Credits) -> Self {
        Self { model, rows, credits, indices: Vec::new(), ranks: Vec::new(), table: Aligned::default() }
    }

    /// For panels whose tables hold every way.
    pub fn add_kept(&mut self, band: &[(&Panel, &[Quad])]) {
        let Self { model, ref rows, ref mut credits, ref mut indices, .. } = *self;
        indices.resize(band.iter().map(|(panel, _)| panel.members.len()).max().unwrap_or(0), [0; TILE_ROWS]);
        dispatch!(model.explainer.simd, simd => for tile in 0..rows.tiles() {
            for &(panel, table) in band {
                let indices = &mut indices[..panel.members.len()];
                let mut first_entry = 0;
                for (member, indices) in panel.members.iter().zip(&mut *indices) {
                    let ways = way_bits(&member.tests[0], rows.planes(tile));
                    indices.iter_mut().zip(&ways).for_each(|(index, &way)| *index = first_entry + u32::from(way));
                    first_entry += 1 << member.piece.bits;
                }
                add_tile(simd, panel, table, indices, tile, credits);
            }
        });
    }

    /// For a panel without a table. It gets one for the ways that these rows take.
    pub fn add_unkept(&mut self, panel: &Panel) {
        let Self { model, ref rows, ref mut credits, ref mut indices, ref mut ranks, ref mut table } = *self;
        let members = panel.members.len();
        indices.resize(indices.len().max(members * rows.tiles()), [0; TILE_ROWS]);
        let mut ways = Vec::with_capacity(members);
        let mut entries = 0;
        for (position, member) in panel.members.iter().enumerate() {
            if ranks.len() < 1 << member.piece.bits {
                *ranks = vec![0; 1 << member.piece.bits];
            }
            let mut taken = vec![0; (rows.tiles() * TILE_ROWS).min(1 << member.piece.bits) + 1];
            let mut count = 0;
            for (tile, indices) in
                indices[position..].iter_mut().step_by(members).take(rows.tiles()).enumerate()
            {
                dispatch!(model.explainer.simd, _simd => all_bits(member, rows.planes(tile), indices));
                for index in indices {
                    let rank = &mut ranks[*index as usize];
                    taken[usize::from(count)] = *index;
                    // Whether a way is new is a toss-up, so there is no branch on it.
                    count += u16::from(*rank == 0);
                    *rank = std::hint::select_unpredictable(*rank == 0, count, *rank);
                    *index = entries + u32::from(*rank) - 1;
                }
            }
            taken.truncate(count.into());
            taken.iter().for_each(|&way| ranks[way as usize] = 0);
            entries += u32::from(count);
            ways.push(taken);
        }
        let quads = entries as usize * panel.quads();
        table.reset(quads);
        fill(model, panel, &ways, table.quads_mut());
        dispatch!(model.explainer.simd, simd => for (tile, indices) in indices.chunks(members).take(rows.tiles()).enumerate() {
            add_tile(simd, panel, &table.quads()[..quads], indices, tile, credits);
        });
    }
}

/// Sixteen bits of each row's way.
#[inline(always)]
fn way_bits(tests: &[(BinTest, u16)], planes: &[Tile]) -> Tile {
    let mut ways = [0; TILE_ROWS];
    for (test, bit) in tests {
        test.apply(planes, &mut ways, |way, passes| way | passes & bit);
    }
    ways
}

#[inline(always)]
fn all_bits(member: &Member, planes: &[Tile], ways: &mut Indices) {
    ways.iter_mut().zip(&way_bits(&member.tests[0], planes)).for_each(|(way, &low)| *way = low.into());
    if member.piece.bits > 16 {
        ways.iter_mut()
            .zip(&way_bits(&member.tests[1], planes))
            .for_each(|(way, &high)| *way |= u32::from(high) << 16);
    }
}

/// `indices` has, for each member, the entry of each of the tile's rows.
#[inline(always)]
fn add_tile<S: Simd>(
    simd: S,
    panel: &Panel,
    table: &[Quad],
    indices: &[Indices],
    tile: usize,
    credits: &mut Credits,
) {
    let entries = table.len() / panel.quads();
    let first_row = tile * TILE_ROWS;
    let fours = (credits.rows() - first_row).min(TILE_ROWS).div_ceil(4);
    for strip in panel.strips() {
        let table = &table[strip.start * entries..strip.end * entries];
        let columns = &panel.columns[4 * strip.start..panel.columns.len().min(4 * strip.end)];
        // The columns that only fill a quad up add their zeros to the first.
        let starts: [usize; 12] = std::array::from_fn(|at| {
            (credits.start(panel.output, *columns.get(at).unwrap_or(&columns[0]) as usize) + first_row) / 4
        });
        let cells = credits.quads_mut();
        match strip.len() {
            1 => add_entries::<S, 1>(simd, table.as_chunks().0, indices, fours, &starts, cells),
            2 => add_entries::<S, 2>(simd, table.as_chunks().0, indices, fours, &starts, cells),
            _ => add_entries::<S, 3>(simd, table.as_chunks().0, indices, fours, &starts, cells),
        }
    }
}

/// For so many `fours` of rows. `starts` has, by column, the first four's position in `cells`.
#[inline(always)]
fn add_entries<S: Simd, const WIDTH: usize>(
    simd: S,
    table: &[[Quad; WIDTH]],
    indices: &[Indices],
    fours: usize,
    starts: &[usize; 12],
    cells: &mut [Quad],
) {
    for four in 0..fours.min(TILE_ROWS / 4) {
        let mut sums = [[f64x4::splat(simd, 0.0); WIDTH]; 4];
        for indices in indices {
            for row in 0..4 {
                let entry = &table[indices[4 * four + row] as usize];
                for quad in 0..WIDTH {
                    sums[row][quad] += f64x4::from_slice(simd, &entry[quad]);
                }
            }
        }
        for quad in 0..WIDTH {
            let by_column = transposed(simd, [sums[0][quad], sums[1][quad], sums[2][quad], sums[3][quad]]);
            for lane in 0..4 {
                let cells = &mut cells[starts[4 * quad + lane] + four];
                (f64x4::from_slice(simd, cells) + by_column[lane]).store_slice(cells);
            }
        }
    }
}

#[inline(always)]
fn transposed<S: Simd>(simd: S, [a, b, c, d]: [f64x4<S>; 4]) -> [f64x4<S>; 4] {
    let (a_low, a_high) = simd.split_f64x4(a);
    let (b_low, b_high) = simd.split_f64x4(b);
    let (c_low, c_high) = simd.split_f64x4(c);
    let (d_low, d_high) = simd.split_f64x4(d);
    let lows = [simd.combine_f64x2(a_low, c_low), simd.combine_f64x2(b_low, d_low)];
    let highs = [simd.combine_f64x2(a_high, c_high), simd.combine_f64x2(b_high, d_high)];
    [
        zipped::<S, 0>(simd, lows),
        zipped::<S, 1>(simd, lows),
        zipped::<S, 0>(simd, highs),
        zipped::<S, 1>(simd, highs),
    ]
}

/// Within each half of two vectors, the items at `AT`.
#[inline(always)]
fn zipped<S: Simd, const AT: usize>(simd: S, [first, second]: [f64x4<S>; 2]) -> f64x4<S> {
    f64x4::simd_from(simd, [first[AT], second[AT], first[AT + 2], second[AT + 2]])
}
