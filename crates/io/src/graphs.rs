//! Sets of graphs in the TU text format: a folder of `NAME_A.txt`, `NAME_graph_indicator.txt` and the like.

use std::path::{Path, PathBuf};

use apportion_core::{Error, Result, memory, quoted, refuse};
use ndarray::{Array2, Axis, concatenate};

use crate::bytes::{content, unpacked};

/// One graph of a set.
#[derive(Clone, Debug, PartialEq)]
pub struct StoredGraph {
    /// Nodes by attributes.
    pub attributes: Array2<f64>,
    /// Each node's label, counted from the set's lowest; empty if there are none.
    pub labels: Vec<usize>,
    /// Sources and targets, counted from 0 within the graph.
    pub edges: Vec<[usize; 2]>,
    /// Each edge's mark in `NAME_edge_gt.txt`, if that is there.
    pub edge_truth: Vec<f64>,
    /// The graph's label, if it has one.
    pub label: Option<f64>,
}

impl StoredGraph {
    /// The fewest features that hold its nodes. Without labels, the attributes always count.
    pub fn width(&self, with_attributes: bool) -> usize {
        self.attribute_count(with_attributes) + self.labels.iter().max().map_or(0, |last| last + 1)
    }

    fn attribute_count(&self, with_attributes: bool) -> usize {
        if with_attributes || self.labels.is_empty() { self.attributes.ncols() } else { 0 }
    }

    /// `width` features per node: the attributes if `with_attributes`, then the label one-hot, as PyTorch Geometric does.
    ///
    /// # Errors
    /// They do not fit in that width.
    pub fn features(&self, width: usize, with_attributes: bool) -> Result<Array2<f64>> {
        let attributes = self.attributes.slice(ndarray::s![.., ..self.attribute_count(with_attributes)]);
        let nodes = attributes.nrows();
        let needed = self.width(with_attributes);
        if needed == 0 && width == 1 {
            return Ok(Array2::ones((nodes, 1)));
        }
        if needed > width || (self.labels.is_empty() && needed < width) {
            refuse!(
                Input,
                "the graph's node attributes and labels make {needed} features, but the model takes {width}"
            );
        }
        memory::ensure_fits(
            &[nodes, width],
            16,
            "the node features",
            "number the node labels from 0 without gaps",
        )?;
        let marks = Array2::from_shape_fn((nodes, width - attributes.ncols()), |(node, label)| {
            f64::from(self.labels[node] == label)
        });
        Ok(concatenate![Axis(1), attributes, marks])
    }
}

/// Lines by numbers. `None` if there is no such file, plain or gzipped.
fn numbers(stem: &Path, name: &str, lines: Option<usize>) -> Result<Option<Array2<f64>>> {
    let named = |end: &str| {
        let mut path = stem.as_os_str().to_owned();
        path.push(format!("_{name}.txt{end}"));
        PathBuf::from(path)
    };
    let Some(path) = [named(""), named(".gz")].into_iter().find(|path| path.is_file()) else {
        return Ok(None);
    };
    let numbers = content(&path).and_then(|bytes| parse_numbers(&mut unpacked(&mut &bytes[..])?.1, lines));
    numbers.map(Some).map_err(|error| error.within(path.display()))
}

fn parse_numbers(source: &mut dyn std::io::Read, expected: Option<usize>) -> Result<Array2<f64>> {
    let mut pieces = crate::text::Pieces::new(source, None)?;
    let mut cells = Vec::new();
    let mut shape = (0, 0);
    while !pieces.is_last {
        pieces.advance(&mut Vec::new())?;
        memory::ensure_fits(&[pieces.text.len()], 16, "this file", "split the set")?;
    }
    for line in pieces.text.split(['\n', '\r']).filter(|line| !line.trim().is_empty()) {
        for field in line.split([',', ' ', '\t']).filter(|field| !field.is_empty()) {
            let Some(number) = field.parse().ok().filter(|number: &f64| number.is_finite()) else {
                refuse!(Input, "line {} holds {}, which is no number", shape.0 + 1, quoted(field))
            };
            cells.push(number);
        }
        shape = (shape.0 + 1, if shape.0 == 0 { cells.len() } else { shape.1 });
        if cells.len() != shape.0 * shape.1 || shape.1 == 0 {
            refuse!(Input, "line {} does not have as many numbers as the first", shape.0);
        }
    }
    if let Some(expected) = expected.filter(|&expected| expected != shape.0) {
        refuse!(Input, "it has {} lines, but the set's other files call for {expected}", shape.0);
    }
    Ok(Array2::from_shape_vec(shape, cells).expect("counted above"))
}

/// `table`, which must have `width` whole numbers per line, each counted from `first` and below `first + count`.
fn positions(
    table: &Array2<f64>,
    width: usize,
    (first, count): (f64, usize),
    name: &str,
) -> Result<Vec<usize>> {
    let wrong = table.indexed_iter().find(|(_, number)| {
        number.fract() != 0.0 || !(first..first + count as f64).contains(number) || table.ncols() != width
    });
    if let Some(((line, _), _)) = wrong {
        refuse!(
            Input,
            "line {} of the {name} file must hold {width} whole number(s) from {first} to {}",
            line + 1,
            first + count as f64 - 1.0
        );
    }
    Ok(table.iter().map(|number| (number - first) as usize).collect())
}

/// Reads every graph in `folder`.
///
/// # Errors
/// The folder does not hold exactly one set, or the files do not agree.
pub fn read_graphs(folder: &Path) -> Result<Vec<StoredGraph>> {
    let names = std::fs::read_dir(folder)
        .map_err(Error::reading(folder))?
        .flatten()
        .map(|entry| entry.file_name().to_string_lossy().into_owned());
    let stems: std::collections::BTreeSet<_> = names
        .filter(|name| !name.starts_with('.'))
        .filter_map(|name| Some(folder.join(name.trim_end_matches(".gz").strip_suffix("_A.txt")?)))
        .collect();
    let (Some(stem), 1) = (stems.first(), stems.len()) else {
        refuse!(
            Input,
            "{} must hold exactly one NAME_A.txt, but has {}; name the folder of one set in the TU format",
            folder.display(),
            stems.len()
        )
    };
    let (Some(edges), Some(owners)) = (numbers(stem, "A", None)?, numbers(stem, "graph_indicator", None)?)
    else {
        refuse!(Input, "{}_graph_indicator.txt is missing", stem.display())
    };
    let nodes = owners.nrows();
    let owners = positions(&owners, 1, (1.0, owners.nrows()), "graph_indicator")?;
    let mut members = vec![Vec::new(); owners.iter().max().map_or(0, |last| last + 1)];
    let places: Vec<usize> = owners
        .iter()
        .enumerate()
        .map(|(node, &owner)| {
            members[owner].push(node);
            members[owner].len() - 1
        })
        .collect();
    let attributes =
        numbers(stem, "node_attributes", Some(nodes))?.unwrap_or_else(|| Array2::zeros((nodes, 0)));
    let labels = numbers(stem, "node_labels", Some(nodes))?
        .map(|labels| {
            positions(&labels, 1, (labels.fold(f64::MAX, |a, &b| a.min(b)), 1 << 20), "node_labels")
        })
        .transpose()?;
    let classes = numbers(stem, "graph_labels", Some(members.len()))?;
    let truth = numbers(stem, "edge_gt", Some(edges.nrows()))?;
    let stored = |(at, members): (usize, &Vec<usize>)| StoredGraph {
        attributes: attributes.select(Axis(0), members),
        labels: labels.iter().flat_map(|labels| members.iter().map(|&node| labels[node])).collect(),
        edges: Vec::new(),
        edge_truth: Vec::new(),
        label: classes.as_ref().map(|classes| classes[(at, 0)]),
    };
    let mut graphs: Vec<StoredGraph> = members.iter().enumerate().map(stored).collect();
    for (line, ends) in positions(&edges, 2, (1.0, nodes), "A")?.chunks(2).enumerate() {
        if owners[ends[0]] != owners[ends[1]] {
            refuse!(Input, "line {} of the A file joins nodes of two graphs", line + 1);
        }
        graphs[owners[ends[0]]].edges.push([places[ends[0]], places[ends[1]]]);
        graphs[owners[ends[0]]].edge_truth.extend(truth.as_ref().map(|truth| truth[(line, 0)]));
    }
    Ok(graphs)
}
