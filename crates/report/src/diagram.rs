//! A decision graph as SVG, in layers from the root down.

use std::fmt::Write;

use apportion_core::{Result, refuse};
use apportion_logic::Graph;

use crate::text::escaped;

/// A larger picture cannot be read.
pub(crate) const MOST_DECISIONS: usize = 300;

const LONGEST_LINE: usize = 26;
const LETTER: f64 = 7.0;
const LAYER: f64 = 84.0;
const GAP: f64 = 14.0;
const COLOURS: [&str; 6] = ["#cfe6f5", "#fbdcc4", "#cdeee2", "#f3d9e8", "#f7f0b8", "#e0e0e0"];

/// A decision, or one mention of a class. Each edge to a class gets its own, which spares many long edges.
struct Shape {
    node: usize,
    words: String,
    lines: Vec<String>,
    layer: usize,
    /// The shapes that lead here, and by which answer: 0 is yes.
    parents: Vec<(usize, usize)>,
    x: f64,
}

impl Shape {
    fn new(graph: &Graph, node: usize) -> Self {
        let words = graph.node(node).0;
        let line = |line: &str| {
            line.chars().take(LONGEST_LINE).chain(line.chars().nth(LONGEST_LINE).map(|_| '…')).collect()
        };
        let lines = match words.rsplit_once(" is ").filter(|_| node >= graph.classes().len()) {
            Some((name, test)) => vec![line(name), line(test)],
            None => vec![line(&words)],
        };
        Self { node, words, lines, layer: 0, parents: Vec::new(), x: 0.0 }
    }

    fn half_width(&self) -> f64 {
        let letters = |line: &String| {
            line.chars().map(|letter| if letter < '\u{2e80}' { 1.0 } else { 1.9 }).sum::<f64>()
        };
        10.0 + LETTER * self.lines.iter().map(letters).fold(2.0, f64::max) / 2.0
    }

    fn top(&self) -> f64 {
        GAP + LAYER * self.layer as f64
    }

    fn height(&self) -> f64 {
        10.0 + 15.0 * self.lines.len() as f64
    }
}

fn layered(graph: &Graph) -> Vec<Shape> {
    let classes = graph.classes().len();
    let mut shapes = vec![Shape::new(graph, graph.root())];
    let mut shape_of = vec![None; classes + graph.size()];
    shape_of[graph.root()] = Some(0);
    // Nodes come after their children, so this meets every parent first.
    for node in (classes..=graph.root()).rev() {
        let (Some(parent), Some(children)) = (shape_of[node], graph.node(node).1) else { continue };
        for (answer, child) in children.into_iter().enumerate() {
            let at = shape_of[child].filter(|_| child >= classes).unwrap_or_else(|| {
                shapes.push(Shape::new(graph, child));
                shapes.len() - 1
            });
            shape_of[child] = Some(at);
            shapes[at].layer = shapes[at].layer.max(shapes[parent].layer + 1);
            shapes[at].parents.push((parent, answer));
        }
    }
    shapes
}

/// Puts each shape under its parents, as near as its neighbours allow.
fn place(shapes: &mut [Shape]) {
    for layer in 1..=shapes.iter().map(|shape| shape.layer).max().unwrap_or(0) {
        let wish = |shape: &Shape| {
            let side = |&(parent, answer): &(usize, usize)| shapes[parent].x + 70.0 * (answer as f64 - 0.5);
            shape.parents.iter().map(side).sum::<f64>() / shape.parents.len() as f64
        };
        let mut row: Vec<(f64, usize)> = (0..shapes.len())
            .filter(|&at| shapes[at].layer == layer)
            .map(|at| (wish(&shapes[at]), at))
            .collect();
        row.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut edge = f64::NEG_INFINITY;
        let mut drift = 0.0;
        for &(wish, at) in &row {
            shapes[at].x = wish.max(edge + GAP + shapes[at].half_width());
            edge = shapes[at].x + shapes[at].half_width();
            drift += (shapes[at].x - wish) / row.len() as f64;
        }
        row.iter().for_each(|&(_, at)| shapes[at].x -= drift);
    }
    let left = shapes.iter().map(|shape| shape.x - shape.half_width()).fold(0.0, f64::min);
    shapes.iter_mut().for_each(|shape| shape.x += GAP - left);
}

/// The graph as a picture. Solid edges are yes, and dashed ones no.
///
/// # Errors
/// It has too many decisions to be read.
pub fn graph_svg(graph: &Graph) -> Result<String> {
    if graph.size() > MOST_DECISIONS {
        refuse!(
            Limit,
            "the graph has {} decisions, and at most {MOST_DECISIONS} are drawn; draw one class's graph, or export it as dot",
            graph.size()
        );
    }
    let mut shapes = layered(graph);
    place(&mut shapes);
    let width = shapes.iter().map(|shape| shape.x + shape.half_width() + GAP).fold(0.0, f64::max);
    let height = shapes.iter().map(|shape| shape.top() + shape.height() + GAP).fold(0.0, f64::max);
    let mut svg = format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width:.0}\" height=\"{height:.0}\" role=\"img\" aria-label=\"A decision graph\" \
         font-family=\"sans-serif\" font-size=\"12\" text-anchor=\"middle\">"
    );
    for (shape, &(parent, answer)) in
        shapes.iter().flat_map(|shape| shape.parents.iter().map(move |edge| (shape, edge)))
    {
        let parent = &shapes[parent];
        let x = parent.x + 24.0 * (answer as f64 - 0.5);
        let y = parent.top() + parent.height();
        let dashes = ["none", "5 4"][answer];
        let _ = write!(
            svg,
            "<path data-edge=\"{} {}\" d=\"M{x:.0} {y:.0}C{x:.0} {:.0} {to:.0} {:.0} {to:.0} {:.0}\" fill=\"none\" stroke=\"#7d8791\" stroke-dasharray=\"{dashes}\"/>",
            parent.node,
            shape.node,
            y + 24.0,
            shape.top() - 24.0,
            shape.top(),
            to = shape.x
        );
    }
    for shape in &shapes {
        let is_class = shape.node < graph.classes().len();
        let (fill, corner) = if is_class { (COLOURS[shape.node % COLOURS.len()], 12) } else { ("#fff", 3) };
        let key = shape
            .parents
            .first()
            .filter(|_| is_class)
            .map_or(shape.node.to_string(), |edge| format!("{} {}", shapes[edge.0].node, shape.node));
        let _ = write!(
            svg,
            "<g data-node=\"{key}\"><title>{}</title><rect x=\"{:.0}\" y=\"{:.0}\" width=\"{:.0}\" height=\"{:.0}\" rx=\"{corner}\" fill=\"{fill}\" stroke=\"#7d8791\"/>",
            escaped(&shape.words),
            shape.x - shape.half_width(),
            shape.top(),
            2.0 * shape.half_width(),
            shape.height()
        );
        for (at, line) in shape.lines.iter().enumerate() {
            let y = shape.top() + 12.5 + 15.0 * at as f64;
            let _ = write!(
                svg,
                "<text x=\"{:.0}\" y=\"{y}\" style=\"fill:#1c2128;font-size:12px;dominant-baseline:central\">{}</text>",
                shape.x,
                escaped(line)
            );
        }
        svg += "</g>";
    }
    Ok(svg + "</svg>\n")
}
