package report

import (
	"cmp"
	"fmt"
	"io"
	"net/netip"
	"strings"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/terminal"
	"github.com/phloem-router/phloem/internal/words"
)

// A Trace is the path of a group's packets from one host to another.
type Trace struct {
	From    string     `json:"from,omitempty"`
	To      string     `json:"to,omitempty"`
	Group   netip.Addr `json:"group"`
	Source  netip.Addr `json:"source,omitzero"`
	Arrives bool       `json:"arrives"`
	// ByPackets is true if the links were listened to, and false if the routers' state alone shows a fault.
	ByPackets bool `json:"by_packets,omitempty"`
	// Sent counts the packets that were followed, and Received those of them that the receiver took.
	Sent     int `json:"sent"`
	Received int `json:"received"`
	// Probed is true if the packets were the trace's own.
	Probed bool `json:"probed,omitempty"`
	// Hops ends with the Router at fault, if there is one. Sentences are then its explanation.
	Hops      []Hop          `json:"hops"`
	Router    string         `json:"router,omitempty"`
	Sentences []string       `json:"sentences,omitempty"`
	Problem   status.Problem `json:"problem,omitzero"`
}

// A Hop is one router. It lacks an interface that is unknown, or where a tunnel ends.
type Hop struct {
	Router   string `json:"router"`
	Software string `json:"software"`
	// Opaque is true of a router that was not asked. Software is then its kind or its image.
	Opaque bool   `json:"opaque,omitempty"`
	In     string `json:"in,omitempty"`
	Out    string `json:"out,omitempty"`
	// Registers is true if packets leave in Registers to the RP.
	Registers bool `json:"registers,omitempty"`
	// Tunnel is true if they leave in IP-in-IP to the core.
	Tunnel bool `json:"tunnel,omitempty"`
	// Packets is how many of those that were sent were heard to come in.
	Packets *uint64 `json:"packets,omitempty"`
}

// WriteTrace writes the hops, and the explanation of the one that fails.
func WriteTrace(w io.Writer, t Trace) {
	if t.From != "" {
		fmt.Fprintf(w, "From %s (%s) to %s, in the group %s\n", t.From, t.Source, t.To, t.Group)
		if t.Probed {
			fmt.Fprintf(w, "%s was sending too little to follow, so these packets are the trace's own.\n", t.From)
		}
		fmt.Fprintln(w)
	}
	table := terminal.NewColumns(w)
	for i, hop := range t.Hops {
		outcome, remarks := "ok", []string{}
		switch {
		case t.Router != "" && i == len(t.Hops)-1:
			outcome = "FAIL"
		case hop.Packets != nil && *hop.Packets == 0:
			outcome = "-"
		}
		if hop.Software != "Phloem" {
			remarks = append(remarks, terminal.Escape(hop.Software))
		}
		if hop.Packets != nil {
			remarks = append(remarks, words.Count(*hop.Packets, "packet"))
		}
		if hop.Registers {
			remarks = append(remarks, "in Registers to the RP")
		}
		if hop.Tunnel {
			remarks = append(remarks, "in IP-in-IP to the core")
		}
		fmt.Fprintf(table, "  %s\t%s\tin %s\tout %s\t%s\n", outcome, hop.Router,
			terminal.Escape(cmp.Or(hop.In, "-")), terminal.Escape(cmp.Or(hop.Out, "-")), strings.Join(remarks, ", "))
	}
	if _ = table.Flush(); t.Router != "" { // like the lines around it, the table is not worth an error
		if len(t.Hops) > 0 {
			fmt.Fprintln(w)
		}
		if t.ByPackets && len(t.Hops) > 0 && t.Hops[len(t.Hops)-1].Software != "Phloem" {
			fmt.Fprintf(w, "At %s, going by the packets on its links:\n", t.Router)
		} else {
			fmt.Fprintf(w, "%s explains:\n", t.Router)
		}
	}
	switch {
	case t.Arrives && len(t.Hops) == 0:
		fmt.Fprintln(w, "The two hosts are on one link, and need no router.")
	case t.Arrives:
		fmt.Fprintf(w, "\nThe packets reach %s. They need a TTL of at least %d.\n", t.To, len(t.Hops)+1)
	default:
		explain.Write(w, "  ", t.Sentences, []status.Problem{t.Problem})
		if t.Sent > 0 {
			fmt.Fprintf(w, "\n%s received %d of %s.\n", t.To, t.Received, words.Count(t.Sent, "packet"))
		}
	}
}
