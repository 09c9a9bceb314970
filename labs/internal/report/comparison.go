package report

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/terminal"
)

// A Cost is what was measured of one part of a lab that compares its parts.
type Cost struct {
	Part string `json:"part"`
	// Mode is that of the groups' entries, and absent if no router held one.
	Mode string `json:"mode,omitempty"`
	// Passed is true if all of the part's own steps did. Otherwise the rest is incomplete.
	Passed bool `json:"passed"`
	// These are over all of its sends and all receivers.
	Expected   int `json:"expected"`
	Received   int `json:"received"`
	Duplicates int `json:"duplicates"`
	// State is taken after each send.
	State []State `json:"state"`
	// Standing counts, by type, the messages that the mode needs with no group in use, since
	// the routers started. Signalling counts its others, during the part's steps.
	Standing   map[string]int `json:"standing"`
	Signalling map[string]int `json:"signalling"`
	// First is the sends whose hosts had not sent before in the part, and Settled its last send.
	First   Traffic `json:"first"`
	Settled Traffic `json:"settled"`
}

// A State is the forwarding entries for a part's groups, once so many addresses have sent.
type State struct {
	Senders int    `json:"senders"`
	Entries int    `json:"entries"`
	Routers []Held `json:"routers"`
}

// Held is one router's share of a State.
type Held struct {
	Router  string `json:"router"`
	Entries int    `json:"entries"`
}

// Traffic is what became of some packets.
type Traffic struct {
	Sent int `json:"sent"`
	// Lost counts a packet once for each receiver that missed it.
	Lost int `json:"lost"`
	// Copies is the sum of Links, and Tunnelled those of them that were inside another packet.
	Copies    int    `json:"copies"`
	Tunnelled int    `json:"tunnelled"`
	Links     []Load `json:"links"`
	// The hops are how far the TTL had fallen at the receivers.
	MeanHops    float64 `json:"mean_hops"`
	LongestHops int     `json:"longest_hops"`
}

// A Load is the packets that crossed a link with no host on it, in each direction.
type Load struct {
	From    string `json:"from"`
	To      string `json:"to"`
	Forward int    `json:"forward"`
	Back    int    `json:"back"`
}

// Spread returns how many links carried anything, and the most that one carried.
func (t Traffic) Spread() (used, busiest int) {
	for _, l := range t.Links {
		used, busiest = used+min(1, l.Forward+l.Back), max(busiest, l.Forward+l.Back)
	}
	return used, busiest
}

// A costTable is a table with labels on the left, and a column of figures for each part.
type costTable struct {
	costs []Cost
	rows  [][]string
}

func (s *costTable) heading(text string) { s.rows = append(s.rows, []string{text}) }

func (s *costTable) row(label string, cell func(Cost) any) {
	row := []string{label}
	for _, c := range s.costs {
		row = append(row, fmt.Sprint(cell(c)))
	}
	s.rows = append(s.rows, row)
}

// figure leaves out the parts that failed, since their figures do not compare.
func (s *costTable) figure(label string, cell func(Cost) any) {
	s.row("  "+label, func(c Cost) any {
		if !c.Passed {
			return "-"
		}
		return cell(c)
	})
}

func writeComparison(w io.Writer, costs []Cost) {
	s := &costTable{costs: costs}
	s.row("", func(c Cost) any { return c.Part })
	if i := slices.IndexFunc(costs, func(c Cost) bool { return c.Passed }); i >= 0 {
		s.state(costs[i].State[0].Routers)
		s.heading("Control messages")
		s.figure("with no group in use", func(c Cost) any { return Total(c.Standing) })
		s.figure("to build the trees", func(c Cost) any { return Total(c.Signalling) })
		s.traffic("First packets", func(c Cost) Traffic { return c.First })
		s.traffic("Settled traffic", func(c Cost) Traffic { return c.Settled })
	}
	s.heading("Delivery")
	s.row("  expected", func(c Cost) any { return c.Expected })
	s.row("  received", func(c Cost) any { return c.Received })
	s.row("  duplicates", func(c Cost) any { return c.Duplicates })
	s.row("  verdict", func(c Cost) any { return map[bool]string{true: "PASS", false: "FAIL"}[c.Passed] })
	s.write(w)
}

func (s *costTable) state(routers []Held) {
	last := func(c Cost) State { return c.State[len(c.State)-1] }
	s.heading("Forwarding entries")
	s.figure("after the first send", func(c Cost) any { return c.State[0].Entries })
	s.figure("after the last", func(c Cost) any { return last(c).Entries })
	for i, held := range routers {
		s.figure("  on "+held.Router, func(c Cost) any { return last(c).Routers[i].Entries })
	}
}

func (s *costTable) traffic(title string, of func(Cost) Traffic) {
	s.heading(title)
	s.figure("sent", func(c Cost) any { return of(c).Sent })
	s.figure("lost", func(c Cost) any { return of(c).Lost })
	s.figure("copies between routers", func(c Cost) any { return of(c).Copies })
	s.figure("  in a tunnel", func(c Cost) any { return of(c).Tunnelled })
	s.figure("  on the busiest link", func(c Cost) any { _, busiest := of(c).Spread(); return busiest })
	s.figure("links used", func(c Cost) any { used, _ := of(c).Spread(); return used })
	s.figure("hops, mean", func(c Cost) any { return fmt.Sprintf("%.2f", of(c).MeanHops) })
	s.figure("hops, most", func(c Cost) any { return of(c).LongestHops })
}

// Total adds up messages of all types.
func Total(byType map[string]int) (sum int) {
	for _, n := range byType {
		sum += n
	}
	return sum
}

func (s *costTable) write(w io.Writer) {
	widths := make([]int, 1+len(s.costs))
	for _, row := range s.rows {
		for i, cell := range row {
			widths[i] = max(widths[i], terminal.WidthOf(cell))
		}
	}
	fmt.Fprint(w, "\nWhat each part cost\n\n")
	for _, row := range s.rows {
		line := row[0] + terminal.Padding(row[0], widths[0])
		for i, cell := range row[1:] {
			line += "  " + terminal.Padding(cell, widths[i+1]) + cell
		}
		fmt.Fprintln(w, strings.TrimRight(line, " "))
	}
}
