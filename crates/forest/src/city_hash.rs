//! CityHash64 in its first version, 1.0, by which CatBoost identifies a category. Later versions, and so the
//! published crates, give other numbers.

const K0: u64 = 0xc3a5_c85c_97cb_3127;
const K1: u64 = 0xb492_b66f_be98_f273;
const K2: u64 = 0x9ae1_6a3b_2f90_404f;
const K3: u64 = 0xc949_d7c7_509e_6557;

/// Arithmetic modulo 2^64.
type Word = std::num::Wrapping<u64>;

fn word(value: u64) -> Word {
    std::num::Wrapping(value)
}

fn load(bytes: &[u8], start: usize, count: usize) -> Word {
    word(bytes[start..start + count].iter().rev().fold(0, |sum, &byte| sum << 8 | u64::from(byte)))
}

fn turn(value: Word, bits: usize) -> Word {
    word(value.0.rotate_right(bits as u32))
}

fn fold(value: Word) -> Word {
    value ^ (value >> 47)
}

fn merge(first: Word, second: Word) -> Word {
    let factor = word(0x9ddf_ea08_eb38_2d69);
    fold((second ^ fold((first ^ second) * factor)) * factor) * factor
}

/// The low 32 bits of the hash.
pub(crate) fn category_hash(text: &[u8]) -> u32 {
    let length = text.len();
    let size = word(length as u64);
    let at = |start| load(text, start, 8);
    let hash = match length {
        0 => word(K2),
        1..=3 => {
            let low = load(text, 0, 1) + (load(text, length / 2, 1) << 8);
            let high = size + (load(text, length - 1, 1) << 2);
            fold((low * word(K2)) ^ (high * word(K3))) * word(K2)
        }
        4..=8 => merge(size + (load(text, 0, 4) << 3), load(text, length - 4, 4)),
        9..=16 => merge(at(0), turn(at(length - 8) + size, length)) ^ at(length - 8),
        17..=32 => {
            let a = at(0) * word(K1);
            let b = at(8);
            let c = at(length - 8) * word(K2);
            let d = at(length - 16) * word(K0);
            merge(turn(a - b, 43) + turn(c, 30) + d, a + turn(b ^ word(K3), 20) - c + size)
        }
        33..=64 => {
            let half = |seed: Word, last: Word, start: usize| {
                let middle = seed + at(start);
                let end = seed + at(start) + at(start + 8);
                (end + last, turn(seed + last, 52) + turn(end, 31) + turn(seed, 37) + turn(middle, 7))
            };
            let front = half(at(0) + (size + at(length - 16)) * word(K0), at(24), 8);
            let back = half(at(16) + at(length - 32), at(length - 8), length - 24);
            let mixed = fold((front.0 + back.1) * word(K2) + (back.0 + front.1) * word(K0));
            fold(mixed * word(K0) + front.1) * word(K2)
        }
        _ => long_hash(text),
    };
    hash.0 as u32
}

fn long_hash(text: &[u8]) -> Word {
    let length = text.len();
    let at = |start| load(text, start, 8);
    let absorb = |start: usize, first: Word, second: Word| {
        let head = first + at(start);
        let body = head + at(start + 8) + at(start + 16);
        (body + at(start + 24), turn(second + head + at(start + 24), 21) + turn(body, 44) + head)
    };
    let mut y = at(length - 16) ^ word(K1);
    let mut z = at(length - 56) ^ word(K0);
    let mut v = absorb(length - 64, word(length as u64), y);
    let mut w = absorb(length - 32, word(length as u64) * word(K1), word(K0));
    z += fold(v.1) * word(K1);
    let mut x = turn(z + at(0), 39) * word(K1);
    y = turn(y, 33) * word(K1);
    for start in (0..(length - 1) / 64).map(|block| block * 64) {
        let next = (turn(x + y + v.0 + at(start + 16), 37) * word(K1)) ^ w.1;
        y = (turn(y + v.1 + at(start + 48), 42) * word(K1)) ^ v.0;
        x = turn(z ^ w.0, 33);
        v = absorb(start, v.1 * word(K1), next + w.0);
        w = absorb(start + 32, x + w.1, y);
        z = next;
    }
    merge(merge(v.0, w.0) + fold(y) * word(K1) + z, merge(v.1, w.1) + x)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hashes_are_catboosts() {
        assert_eq!(category_hash(b"x"), 3_510_494_104);
        assert_eq!(category_hash(b"abcd"), 345_588_365);
    }
}
