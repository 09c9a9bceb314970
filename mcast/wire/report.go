package wire

import "net/netip"

// A RecordType says how to read the sources of a Record.
type RecordType uint8

// The record types of RFC 9776, section 4.2.13. ParseIGMP passes other values
// through, and a router must ignore those records.
const (
	IsInclude RecordType = 1
	IsExclude RecordType = 2
	ToInclude RecordType = 3
	ToExclude RecordType = 4
	Allow     RecordType = 5
	Block     RecordType = 6
)

const (
	// recordPrologue is what precedes a record's group.
	recordPrologue = 4
	// auxiliaryUnit is the unit of Aux Data Len.
	auxiliaryUnit = 4
)

// A Report says what a host listens to (RFC 9776, section 4.2).
type Report struct {
	// Version is 1, 2 or 3. Marshal takes any other value as 3. MLDv1 has 2, and MLDv2 has 3.
	Version int
	// Records is, in versions 1 and 2, one IsExclude record with no sources.
	// There Marshal uses nothing but the first record's group.
	Records []Record
}

// A Record is what a Report says about one group.
type Record struct {
	Type    RecordType
	Group   netip.Addr
	Sources []netip.Addr
}

func (*Report) isMessage() {}

// Name returns "report".
func (*Report) Name() string { return "report" }

// Marshal implements Message.
func (m *Report) Marshal() []byte {
	switch m.Version {
	case 1:
		return withChecksum(igmpPrefix(typeReportV1, 0, m.firstGroup()))
	case 2:
		return withChecksum(igmpPrefix(typeReportV2, 0, m.firstGroup()))
	}
	return withChecksum(m.marshalRecords(typeReportV3, ipv4Size))
}

// marshalRecords takes the size of an address, as do the parsers.
func (m *Report) marshalRecords(kind uint8, size int) []byte {
	b, records := appendCount([]byte{kind, 0, 0, 0, 0, 0}, m.Records)
	for _, record := range records {
		var sources []netip.Addr
		b, sources = appendCount(append(b, uint8(record.Type), 0), record.Sources)
		b = appendAddrs(appendAddr(b, record.Group, size), sources, size)
	}
	return b
}

func (m *Report) firstGroup() (group netip.Addr) {
	if len(m.Records) > 0 {
		group = m.Records[0].Group
	}
	return group
}

func parseOldReport(r *reader, version, size int) Message {
	return &Report{Version: version, Records: []Record{{Type: IsExclude, Group: r.addr(size)}}}
}

func parseReport(r *reader, size int) Message {
	m := &Report{Version: 3}
	r.take(2) // flags
	count := int(r.uint16())
	if count == 0 || !r.holds(count, recordPrologue+size, "group records") {
		return m
	}
	m.Records = make([]Record, count)
	for i := range m.Records {
		kind, auxiliary, sources := RecordType(r.uint8()), int(r.uint8()), int(r.uint16())
		m.Records[i] = Record{Type: kind, Group: r.addr(size), Sources: r.addrs(sources, size)}
		r.take(auxiliary * auxiliaryUnit)
	}
	return m
}
