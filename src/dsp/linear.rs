//! Small Hermitian linear systems, solved in place so that a filter can adapt without allocating.

use super::Complex64;
use super::simd::vectorized;

/// A row of complex numbers, as its real and its imaginary parts.
pub type Row<const COLUMNS: usize> = [[f64; COLUMNS]; 2];

/// Solves A·X = B for a positive definite A, of which only the lower triangle is read. `rows`
/// holds B and receives X; `matrix` receives the Cholesky factor.
pub fn solve<const COLUMNS: usize>(matrix: &mut [Complex64], rows: &mut [Row<COLUMNS>]) {
    let size = rows.len();
    for i in 0..size {
        for j in 0..=i {
            let known = matrix[i * size..][..j].iter().zip(&matrix[j * size..][..j]);
            let rest = matrix[i * size + j] - known.map(|(a, b)| a * b.conj()).sum::<Complex64>();
            matrix[i * size + j] = if i == j {
                rest.re.max(1e-12).sqrt().into()
            } else {
                rest / matrix[j * size + j].re
            };
        }
    }
    vectorized!(_ => {
        for i in 0..size {
            eliminate(rows, i, (0..i).map(|k| (k, matrix[i * size + k])), matrix[i * size + i].re);
        }
        for i in (0..size).rev() {
            eliminate(rows, i, (i + 1..size).map(|k| (k, matrix[k * size + i].conj())), matrix[i * size + i].re);
        }
    });
}

#[inline(always)]
fn eliminate<const COLUMNS: usize>(
    rows: &mut [Row<COLUMNS>],
    i: usize,
    known: impl Iterator<Item = (usize, Complex64)>,
    pivot: f64,
) {
    let [mut re, mut im] = rows[i];
    for (k, weight) in known {
        let [other_re, other_im] = &rows[k];
        for column in 0..COLUMNS {
            re[column] -= weight.re * other_re[column] - weight.im * other_im[column];
            im[column] -= weight.re * other_im[column] + weight.im * other_re[column];
        }
    }
    let scale = 1.0 / pivot;
    for column in 0..COLUMNS {
        rows[i][0][column] = re[column] * scale;
        rows[i][1][column] = im[column] * scale;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn solves_a_system_with_a_known_answer() {
        // [[2, -j], [j, 3]] · [1, 2j] = [4, 7j]
        let mut matrix = [2.0.into(), -Complex64::I, Complex64::I, 3.0.into()];
        let mut rows = [[[4.0], [0.0]], [[0.0], [7.0]]];
        solve(&mut matrix, &mut rows);
        for (value, expected) in rows.as_flattened().iter().zip([1.0, 0.0, 0.0, 2.0]) {
            assert!((value[0] - expected).abs() < 1e-12);
        }
    }
}
