package main

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/table"
	"github.com/phloem-router/phloem/internal/terminal"
)

// perSecond writes a rate in three digits, with a prefix for thousands.
func perSecond(rate float64) string {
	const prefixes = " kMGTPE"
	scale := 0
	for ; rate >= 999.5 && scale < len(prefixes)-1; rate /= 1000 {
		scale++
	}
	format := "%#.3g"
	if scale == 0 {
		format = "%.3g"
	}
	return strings.TrimSpace(strings.TrimSuffix(fmt.Sprintf(format, rate), ".") + prefixes[scale:scale+1])
}

// A topSection is a table whose last columns are figures.
type topSection struct {
	table.Table
	figures int
	// total counts its rows, with those that the router has left out.
	total int
	// none stands in for an empty table.
	none string
}

func topSections(t status.Top) []topSection {
	groups := table.Of("GROUP SOURCE PPS BPS", t.Groups, func(g status.GroupRate) []any {
		source := table.Any(g.Source)
		if g.Sources > 1 {
			source += " +" + strconv.Itoa(g.Sources-1)
		}
		return []any{table.Block(g.Group), source, perSecond(g.Packets), perSecond(g.Bits)}
	})
	links := table.Of("INTERFACE IN-PPS IN-BPS OUT-PPS OUT-BPS", t.Links, func(l status.LinkRate) []any {
		return []any{l.Interface, perSecond(l.In.Packets), perSecond(l.In.Bits), perSecond(l.Out.Packets), perSecond(l.Out.Bits)}
	})
	drops := table.Of("DROPPED PROTOCOL PPS TOTAL", t.Drops, func(d status.DropRate) []any {
		return []any{d.Reason, d.Protocol, perSecond(d.Rate), abridged(d.Packets)}
	})
	groups.Optional, links.Optional, drops.Optional = []string{"SOURCE"}, []string{"IN-PPS", "OUT-PPS"}, []string{"PROTOCOL"}
	return []topSection{
		{groups, 2, t.ActiveGroups, "No group has traffic."},
		{links, 4, len(t.Links), "No interface is up."},
		{drops, 2, len(t.Drops), "Nothing has been dropped."},
	}
}

// topLines lays out a sample. The tables share the height evenly, and one leaves to the others what it does not need.
func topLines(t status.Top, vrf string, width, height int) []string {
	title := t.Time.Local().Format("15:04:05") + "  " + t.Dataplane
	if vrf != "" {
		title += "  vrf " + vrf
	}
	totals := fmt.Sprintf("in %s pps %s bps  out %s pps %s bps", perSecond(t.In.Packets), perSecond(t.In.Bits), perSecond(t.Out.Packets), perSecond(t.Out.Bits))
	lines := []string{terminal.Escape(title + "  " + totals)}
	if terminal.WidthOf(lines[0]) > width {
		lines = []string{terminal.Escape(title), totals}
	}
	sections := topSections(t)
	room, spare := make([]int, len(sections)), height-len(lines)-2*len(sections) // each has an empty line and a header
	for before := 0; spare != before; {
		before = spare
		for i, s := range sections {
			if spare > 0 && room[i] < min(s.total, len(s.Rows)+1) {
				room[i], spare = room[i]+1, spare-1
			}
		}
	}
	for i, s := range sections {
		lines = append(append(lines, ""), s.lines(width, room[i])...)
	}
	return lines
}

// lines gives a header and at most so many more, of which the last counts the rows that are left out.
func (s topSection) lines(width, room int) []string {
	if s.total == 0 {
		return []string{s.none}
	}
	if room < s.total && room > 1 {
		s.Rows = s.Rows[:room-1]
	} else {
		s.Rows = s.Rows[:min(room, len(s.Rows))]
	}
	figures := slices.Clone(s.Header[len(s.Header)-s.figures:])
	for i, name := range s.Header {
		// A column that keeps its width as its figures change is easier to read.
		if slices.Contains(figures, name) {
			s.Header[i] = terminal.Padding(name, figureWidth) + name
		}
	}
	omitColumnsFor(&s.Table, width)
	each, _ := widths(s.Header, s.Rows)
	var lines []string
	for _, row := range append([][]string{s.Header}, s.Rows...) {
		cells := make([]string, len(row))
		for i, cell := range row {
			cell = terminal.Printable(cmp.Or(cell, "-"))
			if cells[i] = cell + terminal.Padding(cell, each[i]); slices.Contains(figures, strings.TrimSpace(s.Header[i])) {
				cells[i] = terminal.Padding(cell, each[i]) + cell
			}
		}
		lines = append(lines, strings.Join(cells, strings.Repeat(" ", terminal.ColumnGap)))
	}
	if len(s.Rows) < room {
		lines = append(lines, fmt.Sprintf("... and %d more", s.total-len(s.Rows)))
	}
	return lines
}

// figureWidth is that of "1.23M".
const figureWidth = 5
