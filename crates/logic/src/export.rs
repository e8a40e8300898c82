//! A graph as stand-alone source code. No text of the user's goes into code.

use std::fmt::Write;

use apportion_core::named_choice;

use crate::Graph;

named_choice! {
    /// What a graph is written in.
    Language as "format" {
        /// Graphviz.
        #[default]
        Dot = "dot",
        /// C, which C++ compilers take too.
        C = "c",
        /// A class `DecisionGraph`.
        Java = "java",
        /// A module without dependencies.
        Python = "py",
    }
}

impl Graph {
    /// The graph in `language`. Code takes a row in the model's order, and gives the position of the class.
    pub fn export(&self, language: Language) -> String {
        let template = match language {
            Language::Dot => return self.dot(),
            Language::C => include_str!("../templates/graph.c.txt"),
            Language::Java => include_str!("../templates/graph.java.txt"),
            Language::Python => include_str!("../templates/graph.py.txt"),
        };
        let space = &self.space;
        let mut starts = vec![0];
        let mut sides = Vec::new();
        let mut firsts = Vec::new();
        space.axes.iter().for_each(|axis| starts.push(starts[starts.len() - 1] + axis.edges.len()));
        for question in &space.questions {
            firsts.push(sides.len());
            sides.extend(
                (0..=space.axes[question.feature].missing())
                    .map(|cell| question.yes[cell / 64] >> (cell % 64) & 1),
            );
        }
        let list = |numbers: &mut dyn Iterator<Item = String>| {
            // No language here takes an empty table, so each ends in a spare zero.
            let numbers: Vec<String> = numbers.chain(["0".into()]).collect();
            let line = |line: &[String]| {
                if language == Language::Java {
                    format!("\n        \"{}\"", line.join(","))
                } else {
                    format!("\n    {}", line.join(", "))
                }
            };
            numbers
                .chunks(if language == Language::Java { 2000 } else { 16 })
                .map(line)
                .collect::<Vec<_>>()
                .join(",")
        };
        let node = |&[question, yes, no]: &[u32; 3]| {
            [space.questions[question as usize].feature, firsts[question as usize], yes as usize, no as usize]
        };
        let fill = |(at, part): (usize, &str)| match part {
            _ if at % 2 == 0 => part.to_owned(),
            "edges" => {
                list(&mut space.axes.iter().flat_map(|axis| &axis.edges).map(|edge| format!("{edge:e}")))
            }
            "starts" => list(&mut starts.iter().map(usize::to_string)),
            "nodes" => list(&mut self.nodes.iter().flat_map(node).map(|number| number.to_string())),
            "sides" => list(&mut sides.iter().map(u64::to_string)),
            "root" => self.root.to_string(),
            "width" => space.axes.len().to_string(),
            "classes" => self.classes.len().to_string(),
            _ => u8::from(!self.covers_missing).to_string(),
        };
        template.split('%').enumerate().map(fill).collect()
    }

    fn dot(&self) -> String {
        let mut text = String::from("digraph {\n  node [shape=box];\n");
        for at in 0..self.classes.len() + self.nodes.len() {
            let (words, children) = self.node(at);
            let label = words.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', " ");
            let _ = match children {
                Some([yes, no]) => {
                    writeln!(text, "  {at} [label=\"{label}\"]; {at} -> {yes}; {at} -> {no} [style=dashed];")
                }
                None => writeln!(text, "  {at} [label=\"{label}\", shape=ellipse];"),
            };
        }
        text + "}\n"
    }
}
