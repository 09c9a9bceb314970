// Package bfd has BFD's settings and its table. The sessions are the router's, since they bound its lease.
package bfd

import (
	_ "embed" // for the schema
	"fmt"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/protocols/protocol"
	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/table"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
)

//go:embed schema.json
var schema string

// Protocol has no settings but those of interfaces.
func Protocol() protocol.Protocol {
	return protocol.Protocol{Schema: schema, ReadInterface: read, Topic: protocol.Topic{Name: status.BFD, Tables: tables, Narrow: narrow}}
}

// read takes "{}", like "true", for the defaults.
func read(link yamlfile.Mapping, _ setting.Ranges, s *mcast.Settings) {
	n := link.Get("bfd")
	on := n.Exists()
	if n.IsScalar() {
		on, _ = n.Bool()
	}
	if !on {
		return
	}
	if s.BFD = (mcast.BFD{Interval: 300 * time.Millisecond, Multiplier: 3}); n.IsScalar() {
		return
	}
	m := n.Mapping("interval", "multiplier", "multipoint")
	setting.Span{Min: 10 * time.Millisecond, Max: time.Minute, Step: time.Microsecond}.Read(m.Get("interval"), &s.BFD.Interval)
	s.BFD.Multiplier = setting.Number(m.Get("multiplier"), 1, 255, s.BFD.Multiplier)
	s.BFD.Multipoint, _ = m.Get("multipoint").Bool()
}

func tables(r status.Report) []table.Table {
	if r.BFD == nil {
		r.BFD = &status.BFDState{}
	}
	milliseconds := func(s status.Seconds) any {
		if s == 0 {
			return nil
		}
		return fmt.Sprintf("%.0fms", s*1000)
	}
	t := table.Of("INTERFACE PEER KIND STATE AGE INTERVAL DETECTION FAILURES", r.BFD.Sessions, func(s status.BFDSession) []any {
		if s.Failed {
			s.State = "failed"
		}
		return []any{s.Interface, s.Peer, s.Kind, s.State, s.Age, milliseconds(s.Interval), milliseconds(s.Detection), s.Failures}
	})
	t.Optional = []string{"FAILURES", "KIND"}
	for _, p := range explain.BFDFaults(*r.BFD) {
		t.Notes = append(t.Notes, "", p.Text+" "+p.Mend)
	}
	return []table.Table{t}
}

func narrow(r *status.Report, f status.Filter) {
	if r.BFD != nil {
		r.BFD.Sessions = slices.DeleteFunc(r.BFD.Sessions, func(s status.BFDSession) bool { return f.Elsewhere(s.Interface) })
	}
}
