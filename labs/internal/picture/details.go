package picture

import (
	"fmt"
	"slices"

	"github.com/phloem-router/phloem/internal/terminal"
	"github.com/phloem-router/phloem/labs/internal/survey"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// maxAddresses bounds the lines of a node or of a link's end.
const maxAddresses = 4

// The first words of the lines that give rates.
const (
	accepts = "accepts "
	sends   = "sends "
)

// nodeDetails has the addresses that are on no link's end, such as a loopback's or a bridge's, and then the rate.
func nodeDetails(s *survey.Survey, name string) (lines []string) {
	drawn := s.Lab.Cables(name)
	for _, stub := range s.Lab.Stubs {
		if stub.End.Node == name {
			drawn = append(drawn, stub.End.Interface)
		}
	}
	for _, a := range s.Addresses[name] {
		if !slices.Contains(drawn, a.Device) {
			lines = append(lines, terminal.Escape(a.Device)+" "+a.String())
		}
	}
	if lines = shorten(lines); s.Rates != nil {
		lines = append(lines, rateLine(accepts, s.Rates.Accepted[name])...)
	}
	return lines
}

func endDetails(s *survey.Survey, at topology.Endpoint) (lines []string) {
	for _, a := range s.Addresses[at.Node] {
		if a.Device == at.Interface {
			lines = append(lines, a.String())
		}
	}
	if lines = shorten(lines); s.Rates != nil {
		lines = append(lines, rateLine(sends, s.Rates.Sent[at])...)
	}
	return lines
}

func shorten(lines []string) []string {
	if len(lines) <= maxAddresses {
		return lines
	}
	more := len(lines) - (maxAddresses - 1)
	return append(lines[:maxAddresses-1], fmt.Sprintf("and %d more", more))
}

// rateLine has none for the odd Hello or keepalive.
func rateLine(verb string, r survey.Rate) []string {
	if r.Packets < 0.75 {
		return nil
	}
	return []string{verb + scaled(r.Packets) + "pkt/s, " + scaled(r.Bits) + "bit/s"}
}

// scaled writes a number of at most three digits, and the prefix of its unit.
func scaled(value float64) string {
	prefixes := []string{"", "k", "M", "G", "T"}
	for ; value >= 999.5 && len(prefixes) > 1; prefixes = prefixes[1:] {
		value /= 1000
	}
	if prefixes[0] == "" {
		return fmt.Sprintf("%.0f ", value)
	}
	return fmt.Sprintf("%.3g %s", value, prefixes[0])
}
