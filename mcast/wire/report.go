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
	// recordMinSize is a record with no sources.
	recordMinSize = 8
	// auxiliaryUnit is the unit of Aux Data Len.
	auxiliaryUnit = 4
)

// A Report says what a host listens to (RFC 9776, section 4.2).
type Report struct {
	// Version is 1, 2 or 3. Marshal takes any other value as 3.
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
		return m.marshalOld(typeReportV1)
	case 2:
		return m.marshalOld(typeReportV2)
	}
	b, records := appendCount([]byte{typeReportV3, 0, 0, 0, 0, 0}, m.Records)
	for _, record := range records {
		var sources []netip.Addr
		b, sources = appendCount(append(b, uint8(record.Type), 0), record.Sources)
		b = appendIPv4List(appendIPv4(b, record.Group), sources)
	}
	return withChecksum(b)
}

func (m *Report) marshalOld(kind uint8) []byte {
	var group netip.Addr
	if len(m.Records) > 0 {
		group = m.Records[0].Group
	}
	return withChecksum(igmpPrefix(kind, 0, group))
}

func parseOldReport(r *reader, version int) Message {
	return &Report{Version: version, Records: []Record{{Type: IsExclude, Group: r.addr(ipv4Size)}}}
}

func parseReport(r *reader) Message {
	m := &Report{Version: 3}
	r.take(2) // flags
	count := int(r.uint16())
	if count == 0 || !r.holds(count, recordMinSize, "group records") {
		return m
	}
	m.Records = make([]Record, count)
	for i := range m.Records {
		kind, auxiliary, sources := RecordType(r.uint8()), int(r.uint8()), int(r.uint16())
		m.Records[i] = Record{Type: kind, Group: r.addr(ipv4Size), Sources: r.ipv4List(sources)}
		r.take(auxiliary * auxiliaryUnit)
	}
	return m
}
