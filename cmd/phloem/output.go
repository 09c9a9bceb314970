package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/table"
	"github.com/phloem-router/phloem/internal/terminal"
)

func printJSON(w io.Writer, v any) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(v)
}

// printTable aligns rows under a header. An empty cell shows as "-".
func printTable(w io.Writer, header []string, rows [][]string) error {
	aligned := terminal.NewColumns(w)
	fmt.Fprintln(aligned, strings.Join(header, "\t"))
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = terminal.Printable(cmp.Or(cell, "-"))
		}
		fmt.Fprintln(aligned, strings.Join(cells, "\t"))
	}
	return aligned.Flush()
}

// widths measures each column as printTable will show it.
func widths(header []string, rows [][]string) (each []int, total int) {
	each = make([]int, len(header))
	for _, row := range append([][]string{header}, rows...) {
		for i, cell := range row {
			each[i] = max(each[i], terminal.WidthOf(terminal.Printable(cell)))
		}
	}
	for _, width := range each {
		total += width + terminal.ColumnGap
	}
	return each, total - terminal.ColumnGap
}

// omitColumns takes out as many of the optional columns, in their order, as it takes to fit the page.
func omitColumns(t *table.Table) []string { return omitColumnsFor(t, terminal.Width) }

func omitColumnsFor(t *table.Table, width int) (omitted []string) {
	for _, name := range t.Optional {
		if _, total := widths(t.Header, t.Rows); total <= width {
			break
		}
		t.Remove(name)
		omitted = append(omitted, name)
	}
	return omitted
}

// fold fits the page by continuing the widest cells on further lines. It narrows the columns
// that hold lists or sentences first, since an address is best read whole. It would rather
// overrun the page than cut one of IPv6, whose parts would look like other addresses.
func fold(header []string, rows [][]string) [][]string {
	each, total := widths(header, rows)
	if total <= terminal.Width {
		return rows
	}
	floors, _ := widths(header, nil)
	whole := slices.Clone(floors)
	for _, row := range rows {
		for i, cell := range row {
			for _, piece := range pieces(terminal.Printable(cell)) {
				whole[i] = max(whole[i], terminal.WidthOf(piece))
				if strings.Count(piece, ":") > 1 {
					floors[i] = max(floors[i], terminal.WidthOf(piece))
				}
			}
		}
	}
	for _, floor := range [][]int{whole, floors} {
		for ; total > terminal.Width; total-- {
			widest := -1
			for i, width := range each {
				if width > floor[i] && (widest < 0 || width > each[widest]) {
					widest = i
				}
			}
			if widest < 0 {
				break
			}
			each[widest]--
		}
	}
	var folded [][]string
	for _, row := range rows {
		first := len(folded)
		for i, cell := range row {
			for n, line := range breakCell(terminal.Printable(cell), each[i]) {
				if first+n == len(folded) {
					folded = append(folded, slices.Repeat([]string{" "}, len(row)))
				}
				folded[first+n][i] = line
			}
		}
	}
	return folded
}

// pieces splits text after each comma and space.
func pieces(text string) (all []string) {
	for word := range strings.SplitAfterSeq(text, " ") {
		all = append(all, strings.SplitAfter(word, ",")...)
	}
	return all
}

func breakCell(text string, width int) []string {
	lines := []string{""}
	for _, piece := range pieces(text) {
		for _, part := range terminal.Split(piece, width) {
			if last := len(lines) - 1; terminal.WidthOf(lines[last]+part) <= width {
				lines[last] += part
			} else {
				lines = append(lines, part)
			}
		}
	}
	return lines
}
