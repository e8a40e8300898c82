//! Results and decision graphs as offline pages and pictures.

mod any_page;
mod classes;
mod diagram;
mod excerpt;
mod graph_page;
mod page;
mod pairs;
mod passage;
mod quality;
mod review;
mod selection;
mod table;
mod text;

pub use any_page::{result_page, reviewed_page};
pub use diagram::graph_svg;
pub use graph_page::{check_graph_format, graph_as, graph_page};
pub use page::{bars, displayed_page, page, summary_page};
pub use pairs::Pair;
pub use passage::coloured_text;
pub use review::Review;
pub use selection::selection_page;
pub use table::{table_html, table_page};
pub use text::{escaped, number};
