package labs

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/phloem-router/phloem/labs/internal/sandbox"
)

// needRoot adds the command line that will work.
func needRoot(reason error) error {
	self, err := os.Executable()
	if err != nil {
		self = os.Args[0]
	}
	return fmt.Errorf("%w; type:\n\n  %s", reason, sudoLine(self, os.Args[1:]))
}

func sudoLine(program string, args []string) string {
	line := "sudo " + shellWord(program)
	// "go run" may delete its program, and root may have no go on its PATH.
	if strings.Contains(program, "/go-build") {
		line = "go build ./cmd/phloem && sudo ./phloem"
	}
	for _, arg := range args {
		line += " " + shellWord(arg)
	}
	return line
}

func explainRefusal(err error) error {
	switch {
	case !errors.Is(err, sandbox.ErrRefused):
		return err
	case sandbox.Rootless():
		return needRoot(err)
	}
	return fmt.Errorf("%w; in a container, start it with \"docker run --privileged\"", err)
}

func notUp(lab, given string) error {
	return fmt.Errorf("lab %s is not up; start it with \"phloem lab up %s\"", lab, given)
}

func (l *lab) restartAdvice() string {
	return fmt.Sprintf(`To start afresh: "phloem lab down %s", then "phloem lab up %[1]s".`, l.given)
}

var safeWord = regexp.MustCompile(`^[A-Za-z0-9_./=:,+@-]+$`)

// shellWord quotes a word for a line that the user is to copy.
func shellWord(word string) string {
	if safeWord.MatchString(word) {
		return word
	}
	if strings.ContainsFunc(word, func(r rune) bool { return !strconv.IsPrint(r) }) || !utf8.ValidString(word) {
		quoted := strconv.Quote(word)
		return "$'" + strings.ReplaceAll(quoted[1:len(quoted)-1], "'", `\'`) + "'"
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}
