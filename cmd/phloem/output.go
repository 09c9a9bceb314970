package main

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/phloem-router/phloem/internal/terminal"
)

func printJSON(w io.Writer, v any) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(v)
}

// printTable aligns rows under a header. An empty cell shows as "-".
func printTable(w io.Writer, header []string, rows [][]string) error {
	buffer := bufio.NewWriter(w) // or each cell would be a system call
	aligned := tabwriter.NewWriter(buffer, 0, 0, columnGap, ' ', 0)
	fmt.Fprintln(aligned, strings.Join(header, "\t"))
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = terminal.Printable(cmp.Or(cell, "-"))
		}
		fmt.Fprintln(aligned, strings.Join(cells, "\t"))
	}
	return errors.Join(aligned.Flush(), buffer.Flush())
}
