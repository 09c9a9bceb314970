package main

import (
	"encoding/json"
	"fmt"
	"testing"

	"github.com/phloem-router/phloem/internal/mtrace"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/testenv/frozen"
	"github.com/phloem-router/phloem/labs"
	"github.com/phloem-router/phloem/router"
)

func TestJSONOutputsKeepTheirFields(t *testing.T) {
	frozen.Keep(t, "json", frozen.JSON(map[string]any{
		"show": status.Report{}, "explain": status.Explanation{}, "watch": status.Event{},
		"send": sendResult{}, "recv": recvResult{}, "lab-list": labs.Info{},
		"top":    status.Top{},
		"mtrace": mtrace.Report{},
	}))
}

func TestTheSchemaKeepsItsRules(t *testing.T) {
	var root any
	if err := json.Unmarshal([]byte(router.Schema()), &root); err != nil {
		t.Fatal(err)
	}
	var lines []string
	var walk func(path string, node any)
	walk = func(path string, node any) {
		switch node := node.(type) {
		case map[string]any:
			for key, child := range node {
				if _, isProse := child.(string); key != "description" || !isProse {
					walk(path+"/"+key, child)
				}
			}
		case []any:
			for _, child := range node {
				walk(path, child)
			}
		default:
			lines = append(lines, fmt.Sprint(path, " ", node))
		}
	}
	walk("", root)
	frozen.Keep(t, "schema", lines)
}
