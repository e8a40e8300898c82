/// `items` in runs, each of which ends as soon as its sizes add up to `least`.
pub(crate) fn runs<T>(items: &[T], least: usize, size: impl Fn(&T) -> usize) -> impl Iterator<Item = &[T]> {
    let mut total = 0;
    items.split_inclusive(move |item| {
        total += size(item);
        total >= least && std::mem::take(&mut total) > 0
    })
}
