// Package report holds the outcome of a lab, and writes it for people and as
// JSON. Fields may be added to the JSON, but none is ever renamed, removed or
// given another meaning.
package report

import (
	"encoding/json"
	"fmt"
	"io"
	"net/netip"
	"strconv"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/status"
)

// A Report is the outcome of one check of a lab.
type Report struct {
	Lab    string `json:"lab"`
	Passed bool   `json:"passed"`
	// Interrupted means that a signal ended the check before its verdict.
	Interrupted bool           `json:"interrupted,omitempty"`
	Seconds     status.Seconds `json:"seconds"`
	// Dataplane is what all Phloem Routers said they use, or "mixed".
	Dataplane string   `json:"dataplane"`
	Routers   []Router `json:"routers"`
	// Steps ends with the first that failed, unless that is in a part: the steps
	// of other parts then follow it.
	Steps []Step   `json:"steps"`
	Notes []string `json:"notes,omitempty"`
	// Diagnosis is present if a cause of the first failure was found.
	Diagnosis *Trace `json:"diagnosis,omitempty"`
	// Comparison has each part that ran, if the lab compares them.
	Comparison []Cost `json:"comparison,omitempty"`
}

// A Router is one router as the check found it.
type Router struct {
	Name string `json:"name"`
	// FRR is the version of a router that runs FRR. Its Dataplane is KernelPlane, unless Phloem runs beside it.
	FRR string `json:"frr,omitempty"`
	// Pimd is the same for a router that runs troglobit's pimd.
	Pimd string `json:"pimd,omitempty"`
	// Opaque means that the router was not asked anything. Its Dataplane is UnknownPlane.
	Opaque    bool   `json:"opaque,omitempty"`
	Dataplane string `json:"dataplane"`
	// Fallback says why eBPF was wanted and could not be used.
	Fallback string `json:"fallback,omitempty"`
	// Exited means that it ended although no step asked for that. Log then
	// holds the last lines that it wrote.
	Exited bool     `json:"exited,omitempty"`
	Log    []string `json:"log,omitempty"`
}

// The data planes of routers that are not known to be Phloem.
const (
	KernelPlane  = "kernel"
	UnknownPlane = "unknown"
)

// A Step is the outcome of one step.
type Step struct {
	Name string `json:"name"`
	// Place is the step's file and line.
	Place   string         `json:"place"`
	Part    string         `json:"part,omitempty"`
	Passed  bool           `json:"passed"`
	Seconds status.Seconds `json:"seconds"`
	// Error says what kept the step from being carried out.
	Error      string     `json:"error,omitempty"`
	During     []Step     `json:"during,omitempty"`
	Deliveries []Delivery `json:"deliveries,omitempty"`
	Allow      *Allowance `json:"allow,omitempty"`
	Wait       []Finding  `json:"wait,omitempty"`
	Expect     []Finding  `json:"expect,omitempty"`
	// Tree is present for a send that comes straight after a join, or asks to wait for its tree.
	Tree *Tree `json:"tree,omitempty"`
	// Trace is not nil if the step has one, even if no packet was seen.
	Trace []Passage `json:"trace,omitzero"`
}

// How a packet can travel.
const (
	UMP      = "ump"
	Native   = "native"
	Register = explain.Register
	// Tunnel is IP-in-IP, which no Passage reports.
	Tunnel = explain.IPinIP
)

// A Passage is the packets of a stream that left one interface in one form.
type Passage struct {
	Link string `json:"link"`
	// How is UMP, Native or Register.
	How string `json:"how"`
	// From is the router that made the Registers, or else the interface's node.
	From    string `json:"from"`
	Packets int    `json:"packets"`
}

// A Finding is the outcome of one condition.
type Finding struct {
	// Kind is the condition's key in expect.yml.
	Kind   string `json:"kind"`
	Passed bool   `json:"passed"`
	// Found says what was seen, in words that may change.
	Found []string `json:"found"`
}

// A Delivery is what one host received from another.
type Delivery struct {
	Group   netip.Addr `json:"group"`
	From    string     `json:"from"`
	To      string     `json:"to"`
	Sources int        `json:"sources"`
	Sent    int        `json:"sent"`
	// Ping means that these are echo requests in the family of Group, and that the replies are counted.
	Ping bool `json:"ping,omitempty"`
	// Expected is Sent, or 0 for a member that was to get nothing.
	Expected int `json:"expected"`
	// Received counts each packet once.
	Received   int  `json:"received"`
	Lost       int  `json:"lost"`
	Duplicates int  `json:"duplicates"`
	Passed     bool `json:"passed"`
	// Missing says which packets were lost, in words that may change.
	Missing string `json:"missing,omitempty"`
	// Problem says why it did not pass, in words that may change.
	Problem string `json:"problem,omitempty"`
}

// An Allowance is the bound that a step puts on each of its deliveries.
type Allowance struct {
	Lost       int    `json:"lost"`
	Duplicates int    `json:"duplicates"`
	Reason     string `json:"reason"`
}

// Dataplane names the plane that the Phloem routers have in common.
func Dataplane(routers []Router) string {
	name := "none"
	for _, r := range routers {
		if r.Dataplane == KernelPlane || r.Opaque {
			continue
		}
		if name != "none" && r.Dataplane != name {
			return "mixed"
		}
		name = r.Dataplane
	}
	return name
}

// WriteJSON writes a Report or a Matrix. It also escapes the characters that JSON
// allows and a terminal would act on, such as U+009B, which starts a command.
func WriteJSON(w io.Writer, document any) error {
	text, err := json.MarshalIndent(document, "", "  ")
	if err != nil {
		return err
	}
	var out []byte
	for _, r := range string(text) {
		if r == '\n' || strconv.IsPrint(r) {
			out = utf8.AppendRune(out, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			out = fmt.Appendf(out, `\u%04x`, unit)
		}
	}
	_, err = w.Write(append(out, '\n'))
	return err
}
