use crate::{Result, json_fields, refuse};

/// A text whose words are the features of one explained row.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Passage {
    /// The whole text.
    pub text: String,
    /// For each feature: its first character, and the one after its last. They count characters, not bytes.
    pub spans: Vec<[usize; 2]>,
}

json_fields!(Passage { text, spans });

impl Passage {
    /// Whether it can stand for an explanation of this shape.
    ///
    /// # Errors
    /// There are several rows, there is not one span per feature, or a span lies outside the text.
    pub fn check(&self, rows: usize, features: usize) -> Result<()> {
        let length = self.text.chars().count();
        let is_inside = |&[start, end]: &[usize; 2]| start <= end && end <= length;
        if rows != 1 || self.spans.len() != features || !self.spans.iter().all(is_inside) {
            refuse!(Input, "a text must be one row, with a stretch of its characters for each feature");
        }
        Ok(())
    }

    /// The text in stretches, each with its feature, if it has one. Where spans overlap, the earlier one counts.
    pub fn stretches(&self) -> Vec<(&str, Option<usize>)> {
        let bytes = Vec::from_iter(self.text.char_indices().map(|(byte, _)| byte).chain([self.text.len()]));
        let byte_of = |character: usize| bytes[character.min(bytes.len() - 1)];
        let mut order = Vec::from_iter(0..self.spans.len());
        order.sort_by_key(|&feature| self.spans[feature]);
        let mut stretches = Vec::new();
        let mut done = 0;
        for feature in order {
            let start = byte_of(self.spans[feature][0]).max(done);
            let end = byte_of(self.spans[feature][1]).max(start);
            stretches.extend([(&self.text[done..start], None), (&self.text[start..end], Some(feature))]);
            done = end;
        }
        stretches.push((&self.text[done..], None));
        stretches.retain(|(text, _)| !text.is_empty());
        stretches
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stretches_spell_the_text_whatever_the_order_and_overlap_of_the_spans() {
        let passage = Passage { text: "né 好 ok!".into(), spans: vec![[5, 7], [0, 2], [1, 4], [0, 2]] };
        let expected = [("né", Some(1)), (" 好", Some(2)), (" ", None), ("ok", Some(0)), ("!", None)];
        assert_eq!(passage.stretches(), expected);
        assert!(passage.check(1, 4).is_ok());
        assert!(Passage { spans: vec![[0, 9]], ..passage }.check(1, 1).is_err());
    }
}
