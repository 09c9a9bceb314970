package config

import (
	"cmp"
	_ "embed" // for the schema
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/protocols"
)

//go:embed schema.json
var schema string

// Schema describes the format to editors. It is schema.json with the modes and the protocols' keys
// added, as text, which keeps the order and the layout.
func Schema() string {
	before := func(key, indent string, added map[string]json.RawMessage) (text string) {
		for _, name := range slices.Sorted(maps.Keys(added)) {
			text += fmt.Sprintf("%q: %s,\n%s", name, strings.ReplaceAll(string(added[name]), "\n    ", "\n"+indent), indent)
		}
		return text + key
	}
	var references []string // from a VRF's keys to the top's
	for _, key := range vrfKeys {
		references = append(references, fmt.Sprintf("\n%10s%q: {\"$ref\": %q}", "", key, "#/properties/"+key))
	}
	return strings.NewReplacer(
		`"limits":`, before(`"limits":`, strings.Repeat(" ", 4), protocolKeys.Top),
		`"boundary":`, before(`"boundary":`, strings.Repeat(" ", 14), protocolKeys.Interface),
		`"rp": {"description": "The rendezvous point"`, before(`"rp": {"description": "The rendezvous point"`, strings.Repeat(" ", 10), protocolKeys.Range),
		`"required": ["interfaces"],`, `"anyOf": [{"required": ["interfaces"]}, {"required": ["vrfs"]}],`,
		`"metrics":`, fmt.Sprintf(vrfsSchema, strings.Join(references, ","))+`"metrics":`,
		`"enum": []`, `"enum": ["`+strings.Join(protocols.ModeNames(), `", "`)+`"]`,
	).Replace(schema)
}

// protocolKeys has the schema of each key that a protocol adds.
var protocolKeys = func() (keys struct{ Top, Interface, Range map[string]json.RawMessage }) {
	for _, p := range protocols.All {
		if err := json.Unmarshal([]byte(cmp.Or(p.Schema, "{}")), &keys); err != nil {
			panic(err)
		}
	}
	return keys
}()

// vrfsSchema takes the keys of a VRF.
const vrfsSchema = `"vrfs": {
      "description": "Linux's VRFs, by the names of their devices. The top level is the default VRF",
      "type": ["object", "null"],
      "additionalProperties": {
        "description": "A VRF's own interfaces, ranges, routes and protocols",
        "type": "object",
        "properties": {%s
        },
        "patternProperties": {"^x-": {}},
        "additionalProperties": false,
        "required": ["interfaces"]
      }
    },
    `
