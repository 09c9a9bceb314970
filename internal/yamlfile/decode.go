package yamlfile

import (
	"bytes"
	"encoding/binary"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// MaxSize is the most bytes that a file may have.
const MaxSize = 1 << 20

var longRun = strings.Repeat("<", 129)

// decode turns a file into text with one kind of line end and one kind of
// space, keeping every character at its line and column.
func decode(data []byte) (string, *Error) {
	if len(data) > MaxSize {
		return "", position{}.errorf("the file is larger than the limit of %d MiB", MaxSize>>20)
	}
	text := strings.TrimLeft(string(toUTF8(data)), "\ufeff")
	text = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(text)
	// DOS ends a text file with Ctrl-Z.
	text = strings.TrimSuffix(text, "\x1a")

	var out strings.Builder
	number := 0
	for line := range strings.SplitSeq(text, "\n") {
		number++
		clean, err := cleanLine(line, number)
		if err != nil {
			return "", err
		}
		out.WriteString(clean)
		out.WriteByte('\n')
	}
	return out.String(), nil
}

// toUTF8 converts UTF-16, which is known by its byte-order mark or by the zero
// half of its first character (YAML 1.2, section 5.2). What does not convert
// becomes a byte that is invalid in UTF-8 too.
func toUTF8(data []byte) []byte {
	var order binary.ByteOrder
	switch {
	case len(data) < 2:
		return data
	case bytes.HasPrefix(data, []byte{0xff, 0xfe}), data[0] != 0 && data[1] == 0:
		order = binary.LittleEndian
	case bytes.HasPrefix(data, []byte{0xfe, 0xff}), data[0] == 0 && data[1] != 0:
		order = binary.BigEndian
	default:
		return data
	}
	var out []byte
	for ; len(data) >= 2; data = data[2:] {
		r := rune(order.Uint16(data))
		if utf16.IsSurrogate(r) {
			if len(data) < 4 {
				break
			}
			if r = utf16.DecodeRune(r, rune(order.Uint16(data[2:]))); r == utf8.RuneError {
				break
			}
			data = data[2:]
		}
		out = utf8.AppendRune(out, r)
	}
	if len(data) > 0 {
		out = append(out, 0xff)
	}
	return out
}

func cleanLine(line string, number int) (string, *Error) {
	// The lexer's time grows with the square of such a run.
	if strings.Contains(line, longRun) {
		return "", position{number, 1}.errorf(`this line has more than %d "<" in a row`, len(longRun)-1)
	}
	var out strings.Builder
	at, indenting, tab := position{line: number}, true, position{}
	for i, r := range line {
		at.column++
		switch {
		case r == utf8.RuneError && !strings.HasPrefix(line[i:], "\ufffd"):
			return "", at.errorf("the file is neither UTF-8 nor UTF-16; save it as UTF-8")
		case r == '\t':
			if indenting && tab.line == 0 {
				tab = at
			}
			r = ' '
		case unicode.IsControl(r):
			return "", at.errorf("the control character %U does not belong in a text file; save it as plain UTF-8", r)
		case unicode.Is(unicode.Zs, r):
			// Text copied from a web page has no-break spaces.
			r = ' '
		case indenting && tab.line != 0 && r != '#':
			return "", tab.errorf("this line is indented with a tab; YAML needs spaces")
		default:
			indenting = false
		}
		out.WriteRune(r)
	}
	return strings.TrimRight(out.String(), " "), nil
}
