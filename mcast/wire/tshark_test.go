package wire_test

import (
	"cmp"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/testenv/tshark"
	"github.com/phloem-router/phloem/mcast/wire"
)

func TestTsharkReadsWhatWeMarshal(t *testing.T) {
	var packets [][]byte
	for _, s := range samples() {
		packets = append(packets, tshark.Datagram(t, protocolOf(s.message), ip("10.0.0.1"), ip("224.0.0.13"), s.message.Marshal()))
	}
	for _, fault := range tshark.Faults(t, packets) {
		t.Error(fault)
	}
	decoded := tshark.Read(t, tshark.Write(t, packets), comparedFields()...)
	for i, s := range samples() {
		if d := disagreement(s.message, decoded[i]); d != "" {
			t.Errorf("%s (-tshark +ours):\n%s", s.title, d)
		}
	}
}

func comparedFields() []string {
	return strings.Fields(`
		pim.version pim.type pim.cksum.status pim.holdtime
		pim.optiontype pim.t pim.propagation_delay pim.override_interval pim.dr_priority pim.generation_id
		pim.unicast pim.unicast_ipv6 pim.numgroups pim.group pim.group_ip6 pim.group_addr.flags.b pim.mask_len
		pim.numjoins pim.numprunes pim.source pim.source_ip6
		pim.source_addr.flags.s pim.source_addr.flags.w pim.source_addr.flags.r
		pim.df_elect.subtype pim.metric_pref pim.metric pim.rpt pim.register_flag.null_register
		pim.fragment_tag pim.hash_mask_len pim.bsr_priority pim.rp_count pim.frp_count pim.priority pim.prefix_count
		pim.group_addr.flags.z pim.ttl pim.prune_indicator pim.prune_now pim.assert_override pim.interval pim.state_refresh_interval
		igmp.version igmp.type igmp.checksum.status igmp.max_resp igmp.maddr igmp.s igmp.qrv igmp.qqic
		igmp.num_src igmp.saddr igmp.num_grp_recs igmp.record_type`)
}

// disagreement compares a message with the comparedFields that tshark found.
func disagreement(m wire.Message, decoded tshark.Fields) string {
	theirs := view{}
	for _, name := range comparedFields() {
		for _, value := range decoded[name] {
			// Of the option types, only 22 has no field of its own.
			if name != "pim.optiontype" || value == "22" {
				theirs.add(name, value)
			}
		}
	}
	ours := view{}
	ours.message(m)
	return diff(theirs, ours)
}

// A view is a message under tshark's field names.
type view map[string][]string

func (v view) add(name string, value any) {
	// Releases of tshark differ in how they spell a flag.
	text := strings.NewReplacer("true", "1", "false", "0").Replace(strings.ToLower(fmt.Sprint(value)))
	v[name] = append(v[name], text)
}

func (v view) addr(nameIPv4, nameIPv6 string, a netip.Addr) {
	if a.Is4() {
		v.add(nameIPv4, a)
	} else {
		v.add(nameIPv6, a)
	}
}

func (v view) unicast(a netip.Addr) { v.addr("pim.unicast", "pim.unicast_ipv6", a) }

func (v view) pimHeader(kind int) {
	v.add("pim.version", 2)
	v.add("pim.type", kind)
	v.add("pim.cksum.status", "1")
}

func (v view) igmpHeader(version int, kind string) {
	v.add("igmp.version", version)
	v.add("igmp.type", kind)
	v.add("igmp.checksum.status", "1")
}

func (v view) message(m wire.Message) {
	switch m := m.(type) {
	case *wire.Hello:
		v.hello(m)
	case *wire.JoinPrune:
		v.joinPrune(3, m)
	case *wire.Graft:
		v.joinPrune(map[bool]int{false: 6, true: 7}[m.Ack], &m.Body)
	case *wire.StateRefresh:
		v.stateRefresh(m)
	case *wire.Register:
		v.pimHeader(1)
		v.add("pim.register_flag.null_register", m.Null)
	case *wire.RegisterStop:
		v.pimHeader(2)
		v.groupAndSource(m.Group, m.Source)
	case *wire.Assert:
		v.pimHeader(5)
		v.groupAndSource(m.Group, m.Source)
		v.add("pim.rpt", m.RPT)
		v.add("pim.metric_pref", m.Metric.Preference)
		v.add("pim.metric", m.Metric.Metric)
	case *wire.Bootstrap:
		v.bootstrap(m)
	case *wire.CandidateRP:
		v.pimHeader(8)
		v.add("pim.prefix_count", len(m.Groups))
		v.add("pim.priority", m.Priority)
		v.add("pim.holdtime", m.HoldTime.Seconds())
		v.unicast(m.RP)
		for _, g := range m.Groups {
			v.groupRange(g)
		}
	case *wire.Election:
		// tshark 4.0 decodes nothing after the sender's metric.
		v.pimHeader(10)
		v.add("pim.df_elect.subtype", uint8(m.Kind))
		v.unicast(m.RP)
		v.add("pim.metric_pref", m.Metric.Preference)
		v.add("pim.metric", m.Metric.Metric)
	case *wire.Query:
		v.query(m)
	case *wire.Report:
		v.report(m)
	case *wire.Leave:
		v.igmpHeader(2, "0x17")
		v.add("igmp.max_resp", 0)
		v.add("igmp.maddr", m.Group)
	}
}

func (v view) hello(m *wire.Hello) {
	v.pimHeader(0)
	v.add("pim.holdtime", m.HoldTime.Seconds())
	if d := m.PruneDelay; d != nil {
		v.add("pim.t", d.Tracking)
		v.add("pim.propagation_delay", d.Propagation.Milliseconds())
		v.add("pim.override_interval", d.Override.Milliseconds())
	}
	if m.DRPriority != nil {
		v.add("pim.dr_priority", *m.DRPriority)
	}
	if m.GenerationID != nil {
		v.add("pim.generation_id", *m.GenerationID)
	}
	if m.StateRefresh != nil {
		v.add("pim.state_refresh_interval", m.StateRefresh.Seconds())
	}
	if m.Bidir {
		v.add("pim.optiontype", 22)
	}
	for _, a := range m.Addresses {
		v.unicast(a)
	}
}

func (v view) groupRange(g wire.GroupRange) {
	for range 2 { // as a heading, and again under it
		v.addr("pim.group", "pim.group_ip6", g.Prefix.Addr())
	}
	v.add("pim.group_addr.flags.b", g.Bidir)
	v.add("pim.group_addr.flags.z", g.Zone)
	v.add("pim.mask_len", g.Prefix.Bits())
}

func (v view) groupAndSource(group, source netip.Addr) {
	v.groupRange(wire.GroupRange{Prefix: netip.PrefixFrom(group, group.BitLen())})
	source = cmp.Or(source, netip.PrefixFrom(group, 0).Masked().Addr())
	v.addr("pim.source", "pim.source_ip6", source)
	v.unicast(source)
}

func (v view) bootstrap(m *wire.Bootstrap) {
	v.pimHeader(4)
	v.add("pim.fragment_tag", fmt.Sprintf("0x%04x", m.FragmentTag))
	v.add("pim.hash_mask_len", m.HashMaskLength)
	v.add("pim.bsr_priority", m.Priority)
	v.unicast(m.BSR)
	for _, g := range m.Ranges {
		v.groupRange(g.Groups)
		v.add("pim.rp_count", g.Total)
		v.add("pim.frp_count", len(g.RPs))
		for _, rp := range g.RPs {
			v.unicast(rp.Addr)
			v.add("pim.holdtime", rp.HoldTime.Seconds())
			v.add("pim.priority", rp.Priority)
		}
	}
}

func (v view) stateRefresh(m *wire.StateRefresh) {
	v.pimHeader(9)
	v.groupAndSource(m.Group, m.Source)
	v.unicast(m.Originator)
	v.add("pim.rpt", false)
	v.add("pim.metric_pref", m.Metric.Preference)
	v.add("pim.metric", m.Metric.Metric)
	v.add("pim.mask_len", m.MaskLength)
	v.add("pim.ttl", m.TTL)
	v.add("pim.prune_indicator", m.Pruned)
	v.add("pim.prune_now", m.PruneNow)
	v.add("pim.assert_override", m.AssertOverride)
	v.add("pim.interval", m.Interval.Seconds())
}

func (v view) joinPrune(kind int, m *wire.JoinPrune) {
	v.pimHeader(kind)
	v.unicast(m.Upstream)
	v.add("pim.holdtime", m.HoldTime.Seconds())
	v.add("pim.numgroups", len(m.Groups))
	for _, g := range m.Groups {
		v.groupRange(wire.GroupRange{Prefix: g.Group, Bidir: g.Bidir})
		v.add("pim.numjoins", len(g.Joins))
		v.add("pim.numprunes", len(g.Prunes))
		for _, list := range [][]wire.Source{g.Joins, g.Prunes} {
			for _, s := range list {
				v.addr("pim.source", "pim.source_ip6", s.Addr)
				v.add("pim.mask_len", s.Addr.BitLen())
				v.add("pim.source_addr.flags.s", s.Sparse)
				v.add("pim.source_addr.flags.w", s.Wildcard)
				v.add("pim.source_addr.flags.r", s.RPT)
			}
		}
	}
}

func (v view) query(m *wire.Query) {
	v.igmpHeader(m.Version, "0x11")
	if m.Group.IsValid() {
		v.add("igmp.maddr", m.Group)
	} else {
		v.add("igmp.maddr", "0.0.0.0")
	}
	if m.Version >= 2 {
		v.add("igmp.max_resp", m.MaxResponse.Milliseconds()/100)
	}
	if m.Version == 3 {
		v.add("igmp.s", m.Suppress)
		v.add("igmp.qrv", m.Robustness)
		v.add("igmp.qqic", qqic(m.Interval))
		v.sources(m.Sources)
	}
}

// qqic finds the code of an interval, which tshark shows undecoded.
func qqic(interval time.Duration) int {
	seconds := int(interval.Seconds())
	for code := 128; code < 256; code++ {
		if (code%16+16)<<(code/16-8+3) == seconds {
			return code
		}
	}
	return seconds
}

func (v view) report(m *wire.Report) {
	v.igmpHeader(m.Version, map[int]string{1: "0x12", 2: "0x16", 3: "0x22"}[m.Version])
	switch m.Version {
	case 2:
		v.add("igmp.max_resp", 0)
	case 3:
		v.add("igmp.num_grp_recs", len(m.Records))
	}
	for _, r := range m.Records {
		v.add("igmp.maddr", r.Group)
		if m.Version == 3 {
			v.add("igmp.record_type", uint8(r.Type))
			v.sources(r.Sources)
		}
	}
}

func (v view) sources(list []netip.Addr) {
	v.add("igmp.num_src", len(list))
	for _, a := range list {
		v.add("igmp.saddr", a)
	}
}
