use std::ops::Range;

use ndarray::{ArrayBase, ArrayView1, CowRepr, Dimension, Ix1, Ix2, Zip, s};

use crate::{Column, Label, Result, refuse};

/// `CowArray`, spelled out so that it is covariant in its lifetime.
type Items<'a, T, D> = ArrayBase<CowRepr<'a, T>, D, T>;

macro_rules! numbers {
    ($($variant:ident($item:ty)),+) => {
        /// An array of any common numeric type and memory layout, borrowed or owned.
        #[derive(Clone, Debug)]
        pub enum Numbers<'a, D: Dimension> {
            $(#[doc = concat!("Items of type `", stringify!($item), "`.")] $variant(Items<'a, $item, D>),)+
        }

        $(
            impl<'a, D: Dimension> From<ndarray::ArrayView<'a, $item, D>> for Numbers<'a, D> {
                fn from(array: ndarray::ArrayView<'a, $item, D>) -> Self {
                    Self::$variant(array.into())
                }
            }

            impl<D: Dimension> From<ndarray::Array<$item, D>> for Numbers<'_, D> {
                fn from(array: ndarray::Array<$item, D>) -> Self {
                    Self::$variant(array.into())
                }
            }
        )+

        impl<D: Dimension> Numbers<'_, D> {
            /// The same items, owned.
            pub fn into_owned(self) -> Numbers<'static, D> {
                match self {
                    $(Self::$variant(array) => array.into_owned().into(),)+
                }
            }

            /// The length along each axis.
            pub fn shape(&self) -> &[usize] {
                match self {
                    $(Self::$variant(array) => array.shape(),)+
                }
            }
        }

        impl Numbers<'_, Ix2> {
            /// One item, as a float.
            pub fn get_at(&self, index: (usize, usize)) -> f64 {
                match self {
                    $(Self::$variant(array) => array[index] as f64,)+
                }
            }

            /// One column, without a copy.
            pub fn column(&self, column: usize) -> Numbers<'_, Ix1> {
                match self {
                    $(Self::$variant(array) => array.column(column).into(),)+
                }
            }
        }

        impl Numbers<'_, Ix1> {
            /// Fills `out` with the items from `start` on.
            pub fn read(&self, start: usize, out: &mut [f64]) {
                match self {
                    $(Self::$variant(array) => copy(array.view(), start, out, |item| item as f64),)+
                }
            }

            /// The same items, borrowed.
            pub fn view(&self) -> Numbers<'_, Ix1> {
                match self {
                    $(Self::$variant(array) => array.view().into(),)+
                }
            }

            /// One item, as a float.
            pub fn get(&self, index: usize) -> f64 {
                match self {
                    $(Self::$variant(array) => array[index] as f64,)+
                }
            }
        }
    };
}

numbers!(F64(f64), F32(f32), I64(i64), I32(i32), I16(i16), I8(i8), U64(u64), U32(u32), U16(u16), U8(u8));

fn copy<T: Copy>(items: ArrayView1<'_, T>, start: usize, out: &mut [f64], widen: impl Fn(T) -> f64) {
    if let [out] = out {
        *out = widen(items[start]);
        return;
    }
    let items = items.slice(s![start..start + out.len()]);
    Zip::from(out).and(items).for_each(|out, &item| *out = widen(item));
}

impl<D: Dimension> Numbers<'_, D> {
    /// Whether the items are of an integer type.
    pub fn is_integer(&self) -> bool {
        !matches!(self, Self::F64(_) | Self::F32(_))
    }
}

impl Numbers<'_, Ix1> {
    /// One item as a label, keeping every digit of a 64-bit integer. NaN gives `None`.
    pub fn label(&self, index: usize) -> Option<Label> {
        match self {
            Self::I64(items) => Some(Label::Integer(items[index])),
            Self::U64(items) if items[index] > i64::MAX as u64 => Some(Label::Text(items[index].to_string())),
            Self::U64(items) => Some(Label::Integer(items[index] as i64)),
            _ => Some(self.get(index)).filter(|value| !value.is_nan()).map(Label::number),
        }
    }
}

/// A matrix in compressed sparse rows. Whether an absent entry is zero or missing is up to the model.
#[derive(Clone, Debug)]
pub struct Sparse<'a> {
    starts: Numbers<'a, Ix1>,
    columns: Numbers<'a, Ix1>,
    values: Numbers<'a, Ix1>,
}

impl Sparse<'_> {
    /// The stored entries of `row`, as column and value.
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        self.entries(row).map(|entry| (self.columns.get(entry) as usize, self.values.get(entry)))
    }

    /// Whether the values are of an integer type.
    pub fn is_integer(&self) -> bool {
        self.values.is_integer()
    }

    fn entries(&self, row: usize) -> Range<usize> {
        self.starts.get(row) as usize..self.starts.get(row + 1) as usize
    }
}

/// The three ways in which a [`Table`] holds its cells.
#[derive(Clone, Debug)]
pub enum Cells<'a> {
    /// One array of rows by columns.
    Matrix(Numbers<'a, Ix2>),
    /// Compressed sparse rows.
    Sparse(Sparse<'a>),
    /// Columns, each of its own type.
    Columns(Vec<Column<'a>>),
}

/// Rows of data, borrowed from wherever the user keeps them.
#[derive(Clone, Debug)]
pub struct Table<'a> {
    cells: Cells<'a>,
    rows: usize,
    width: usize,
    names: Option<Vec<String>>,
}

impl<'a> Table<'a> {
    /// A dense matrix of rows by columns.
    pub fn matrix(numbers: impl Into<Numbers<'a, Ix2>>) -> Self {
        let numbers = numbers.into();
        Self {
            rows: numbers.shape()[0],
            width: numbers.shape()[1],
            cells: Cells::Matrix(numbers),
            names: None,
        }
    }

    /// A sparse matrix: row `r` owns entries `starts[r]..starts[r + 1]` of `columns` and `values`.
    ///
    /// # Errors
    /// The three arrays contradict each other or `width`.
    pub fn sparse(
        starts: Numbers<'a, Ix1>,
        columns: Numbers<'a, Ix1>,
        values: Numbers<'a, Ix1>,
        width: usize,
    ) -> Result<Self> {
        let stored = columns.shape()[0].min(values.shape()[0]);
        let rows = starts.shape()[0].saturating_sub(1);
        let sparse = Sparse { starts, columns, values };
        for row in 0..rows {
            let mut entries = sparse.entries(row);
            let sound = entries.start <= entries.end
                && entries.end <= stored
                && entries.all(|entry| (0.0..width as f64).contains(&sparse.columns.get(entry)));
            if !sound {
                refuse!(Input, "the sparse matrix is damaged: row {row} has an index out of range");
            }
        }
        Ok(Self { cells: Cells::Sparse(sparse), rows, width, names: None })
    }

    /// Columns of equal length.
    ///
    /// # Errors
    /// The lengths differ, or a code has no label.
    pub fn columns(columns: Vec<Column<'a>>) -> Result<Self> {
        let rows = columns.first().map_or(0, Column::rows);
        for (position, column) in columns.iter().enumerate() {
            if column.rows() != rows {
                refuse!(Input, "column {position} has {} rows, but the first has {rows}", column.rows());
            }
            if let Column::Labels { codes, labels, .. } = column
                && let Some(code) = codes.iter().find(|&&code| i64::from(code) >= labels.len() as i64)
            {
                refuse!(Input, "column {position} holds the code {code}, but only {} labels", labels.len());
            }
        }
        Ok(Self { rows, width: columns.len(), cells: Cells::Columns(columns), names: None })
    }

    /// Names the columns, so that models find theirs in any order.
    ///
    /// # Errors
    /// There is not one name per column.
    pub fn named(self, names: Vec<String>) -> Result<Self> {
        if names.len() != self.width {
            refuse!(Input, "{} names were given for {} columns", names.len(), self.width);
        }
        Ok(Self { names: Some(names), ..self })
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn width(&self) -> usize {
        self.width
    }

    /// The column names, if there are any.
    pub fn names(&self) -> Option<&[String]> {
        self.names.as_deref()
    }

    /// One column. Only a sparse one is copied, with zeros filled in.
    pub fn column(&self, column: usize) -> Column<'_> {
        match &self.cells {
            Cells::Matrix(matrix) => Column::Numbers(matrix.column(column)),
            Cells::Sparse(sparse) => {
                let cell = |row| sparse.row(row).find(|entry| entry.0 == column).map_or(0.0, |entry| entry.1);
                (0..self.rows).map(cell).collect::<Vec<_>>().into()
            }
            Cells::Columns(columns) => columns[column].view(),
        }
    }

    /// The cells.
    pub fn cells(&self) -> &Cells<'a> {
        &self.cells
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn sparse_indices_are_checked() {
        let table = |starts: [i32; 3], column: i32| {
            let starts = ndarray::arr1(&starts).into();
            Table::sparse(starts, array![0, column].into(), array![1.0, 2.0].into(), 3)
        };
        assert_eq!(table([0, 1, 2], 2).unwrap().rows(), 2);
        for (starts, column) in [([0, 1, 2], 3), ([0, 1, 2], -1), ([0, 1, 3], 2), ([0, 2, 1], 2)] {
            assert!(table(starts, column).is_err());
        }
    }
}
