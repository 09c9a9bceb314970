package terminal

import (
	"bufio"
	"io"
	"strings"

	"github.com/clipperhouse/displaywidth"
)

// WidthOf counts the columns that printable text takes: two for a wide character, and none for a combining one.
func WidthOf(text string) int { return displaywidth.String(text) }

// Padding returns the spaces that bring text to a width.
func Padding(text string, width int) string {
	return strings.Repeat(" ", max(0, width-WidthOf(text)))
}

// Split cuts text into parts of at most a width, or of one character with its combining marks.
func Split(text string, width int) (parts []string) {
	start, end, used := 0, 0, 0
	for characters := displaywidth.StringGraphemes(text); characters.Next(); {
		if used+characters.Width() > width && end > start {
			parts, start, used = append(parts, text[start:end]), end, 0
		}
		end, used = end+len(characters.Value()), used+characters.Width()
	}
	return append(parts, text[start:])
}

// Clip returns as much of text as fits a width.
func Clip(text string, width int) string { return displaywidth.TruncateString(text, width, "") }

// ColumnGap is the space between two columns of a table.
const ColumnGap = 2

// Columns aligns the lines that are written to it, whose cells are separated by tabs. The standard
// library's writer takes every character for one column.
type Columns struct {
	strings.Builder
	to io.Writer
}

// NewColumns returns one that writes nothing before Flush.
func NewColumns(w io.Writer) *Columns { return &Columns{to: w} }

// Flush writes the table.
func (c *Columns) Flush() error {
	defer c.Reset()
	var widths []int
	for line := range strings.Lines(c.String()) {
		cells := strings.Split(line, "\t")
		for i, cell := range cells[:len(cells)-1] {
			if i == len(widths) {
				widths = append(widths, 0)
			}
			widths[i] = max(widths[i], WidthOf(cell)+ColumnGap)
		}
	}
	out := bufio.NewWriter(c.to) // which keeps an error for its Flush
	for line := range strings.Lines(c.String()) {
		cells := strings.Split(line, "\t")
		for i, cell := range cells {
			if _, _ = out.WriteString(cell); i < len(cells)-1 {
				_, _ = out.WriteString(Padding(cell, widths[i]))
			}
		}
	}
	return out.Flush()
}
