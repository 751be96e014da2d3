//! Drawing a QR code in a terminal.

/// Scanners need this many light modules all round.
const MARGIN: usize = 4;
/// Black on white whatever the terminal's theme, since not every scanner reads a negative.
const COLOURS: &str = "\x1b[38;5;16;48;5;231m";
const RESET: &str = "\x1b[0m";

/// `rows` have a `1` for each dark module. A line of text shows two of them, so modules are square.
pub fn draw(rows: &[&str]) -> String {
    let size = rows.len() + 2 * MARGIN;
    let is_dark = |x: usize, y: usize| {
        let module = || rows.get(y.checked_sub(MARGIN)?)?.as_bytes().get(x.checked_sub(MARGIN)?);
        module() == Some(&b'1')
    };
    let line = |y: usize| {
        let cells = (0..size).map(|x| match (is_dark(x, y), is_dark(x, y + 1)) {
            (true, true) => '█',
            (true, false) => '▀',
            (false, true) => '▄',
            (false, false) => ' ',
        });
        format!("{COLOURS}{}{RESET}\n", String::from_iter(cells))
    };
    (0..size).step_by(2).map(line).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_rows_share_a_line_inside_the_margin() {
        let drawn = draw(&["110", "101", "010"]).replace(COLOURS, "").replace(RESET, "");
        let blank = " ".repeat(11);
        let lines = [&blank, &blank, "    █▀▄    ", "     ▀     ", &blank, &blank];
        assert_eq!(Vec::from_iter(drawn.lines()), lines);
    }
}
