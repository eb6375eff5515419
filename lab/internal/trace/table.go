package trace

import (
	"encoding/csv"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Units lists the names of the units that a table's rates can be said to have.
const Units = "bps, kbps, Mbps, B/s, kB/s or MB/s"

var (
	rateUnit = regexp.MustCompile(`(?:^|[^A-Za-z])(?i:([kmg])(?:ilo|ega|iga)?)?((?i:bytes?|bits?|b))(?i:ps|/s(?:ec(?:ond)?)?|[ _]per[ _]sec(?:ond)?)(?:$|[^A-Za-z])`)
	timeName = regexp.MustCompile(`(?i)time|sec|^t$|^s$|(^|[^a-z])ms($|[^a-z])`)
	millis   = regexp.MustCompile(`(?i)(^|[^a-z])ms($|[^a-z])|milli`)
	numeric  = regexp.MustCompile(`^[-+]?[.,]?\d[\d.,' \x{a0}\x{202f}]*([eE][-+]?\d+)?$`)
	// grouped matches a number whose one separator may as well mark thousands as decimals.
	grouped = regexp.MustCompile(`^[1-9]\d{0,2}[.,]\d{3}$`)
)

// unitOf returns the bit/s in the unit that text names, or zero.
func unitOf(text string) float64 {
	m := rateUnit.FindStringSubmatch(text)
	if m == nil {
		return 0
	}
	unit := map[string]float64{"": 1, "k": 1e3, "m": 1e6, "g": 1e9}[strings.ToLower(m[1])]
	// A capital B means bytes, unless the whole header is in capitals.
	if strings.HasPrefix(strings.ToLower(m[2]), "byte") || m[2] == "B" && !strings.Contains(m[0], "BPS") {
		unit *= 8
	}
	return unit
}

type row struct {
	line  int
	cells []string
	// separated says that the line had a separator, even if only around empty cells.
	separated bool
}

func (r row) isData() bool {
	return slices.ContainsFunc(r.cells, numeric.MatchString)
}

// readTable reads times and rates as a spreadsheet or a script saves them, or Mahimahi's one column.
func readTable(content, unitName string) (*Trace, error) {
	rows := splitRows(content)
	first := slices.IndexFunc(rows, func(r row) bool { return numeric.MatchString(r.cells[0]) })
	if first < 0 {
		return nil, errors.New("no line holds numbers; give a table of seconds and rates, Mahimahi, or JSON")
	}
	var header []string
	// A row of one cell above a wider table is a title, and one of as many cells with a number is a damaged first row.
	if above := rows[max(first-1, 0)]; first > 0 && (len(above.cells) > 1 || len(rows[first].cells) == 1) {
		if header = above.cells; above.isData() && len(header) == len(rows[first].cells) {
			return nil, fmt.Errorf("line %d: %q is neither a header nor a row of numbers", above.line, strings.Join(header, " "))
		}
	}
	if rows = rows[first:]; len(rows[0].cells) == 1 && rows[0].separated {
		return nil, fmt.Errorf("line %d has an empty cell", rows[0].line)
	}
	rateColumn := slices.IndexFunc(header, func(name string) bool { return unitOf(name) > 0 })
	unit := unitOf(unitName)
	switch {
	case unitName != "" && unit == 0:
		return nil, fmt.Errorf("unknown unit %q; choose %s", unitName, Units)
	case unit == 0 && rateColumn >= 0:
		unit = unitOf(header[rateColumn])
	case unit == 0 && len(rows[0].cells) == 1 && header == nil:
		return readMahimahi(rows)
	}
	timeColumn := slices.IndexFunc(header, func(name string) bool { return unitOf(name) == 0 && timeName.MatchString(name) })
	if rateColumn < 0 || rateColumn >= len(rows[0].cells) {
		if rateColumn = min(len(rows[0].cells)-1, 1); timeColumn == 1 {
			rateColumn = 0
		}
		if len(rows[0].cells) > 2 {
			return nil, fmt.Errorf("line %d has %d columns; keep the time and the rate, or name the rate's unit in a header", rows[0].line, len(rows[0].cells))
		}
	}
	rates, err := column(rows, rateColumn)
	if err != nil {
		return nil, err
	}
	times := make([]float64, len(rows)) // One column is a rate for each second.
	for i := range times {
		times[i] = float64(i)
	}
	if len(rows[0].cells) > 1 {
		if timeColumn < 0 {
			timeColumn = 1 - min(rateColumn, 1)
		}
		if times, err = column(rows, timeColumn); err != nil {
			return nil, err
		}
	}
	if unit == 0 {
		if !looksLikeByteCounts(header, times, rates) {
			return nil, fmt.Errorf("the unit of its rates is unclear; add unit= to the link, with %s", Units)
		}
		unit = 8
	}
	tick := 1.0
	if timeColumn >= 0 && timeColumn < len(header) && millis.MatchString(header[timeColumn]) {
		tick = 0.001
	}
	return fromSamples(rows, times, rates, tick, unit)
}

// looksLikeByteCounts recognises the walks of Aydin, Fund and Panwar: no header,
// whole seconds counted from 1, and whole numbers too large to be likely in a unit with a prefix.
func looksLikeByteCounts(header []string, times, rates []float64) bool {
	whole := !slices.ContainsFunc(slices.Concat(times, rates), func(v float64) bool { return v != float64(int64(v)) })
	return header == nil && whole && times[0] == 1 && (slices.Max(rates) >= 1e5 || slices.Max(rates) == 0)
}

func fromSamples(rows []row, times, rates []float64, tick, unit float64) (*Trace, error) {
	steps := make([]Step, len(rows))
	for i := range rows {
		length := 1.0
		if next := min(i+1, len(rows)-1); next > 0 {
			if length = (times[next] - times[next-1]) * tick; length <= 0 {
				return nil, fmt.Errorf("line %d: the time does not advance", rows[next].line)
			}
		}
		var ok bool
		if steps[i], ok = step(length, rates[i]*unit); !ok {
			return nil, fmt.Errorf("line %d: the rate is negative, or it or the time is impossibly large", rows[i].line)
		}
	}
	return New(steps...)
}

// splitRows drops comments, blank rows and empty cells at either end.
func splitRows(content string) (rows []row) {
	lines := strings.Split(content, "\n")
	last := strings.TrimSpace(content)
	last = last[strings.LastIndex(last, "\n")+1:]
	separator := ' '
	for _, candidate := range ",|;\t" { // the most telling last
		if strings.ContainsRune(last, candidate) {
			separator = candidate
		}
	}
	if separator == ',' && len(strings.Fields(last)) == 2 && !strings.Contains(last, ", ") && !strings.ContainsRune(last, '"') {
		separator = ' ' // The commas are decimal.
	}
	for i, line := range lines {
		if line = strings.TrimSpace(line); strings.HasPrefix(line, "sep=") || strings.HasPrefix(line, "#") && rows != nil {
			continue
		}
		line = strings.TrimLeft(line, "# ")
		cells := strings.Fields(line)
		if reader := csv.NewReader(strings.NewReader(line)); separator != ' ' {
			reader.Comma, reader.LazyQuotes, reader.TrimLeadingSpace = separator, true, separator != '\t'
			cells, _ = reader.Read()
		}
		for j, cell := range cells {
			cells[j] = strings.Trim(strings.TrimSpace(cell), `"`)
		}
		for len(cells) > 0 && cells[len(cells)-1] == "" {
			cells = cells[:len(cells)-1]
		}
		if start := slices.IndexFunc(cells, func(cell string) bool { return cell != "" }); start >= 0 {
			rows = append(rows, row{i + 1, cells[start:], separator != ' ' && strings.ContainsRune(line, separator)})
		}
	}
	return rows
}

// column reads one column's numbers. Its values together say which mark is the decimal one.
func column(rows []row, index int) ([]float64, error) {
	var decimal string
	unclear := -1
	for i, r := range rows {
		if index >= len(r.cells) || len(r.cells) != len(rows[0].cells) || !numeric.MatchString(r.cells[index]) {
			return nil, fmt.Errorf("line %d: %q is not a row of %d numbers", r.line, strings.Join(r.cells, " "), len(rows[0].cells))
		}
		switch cell, at := r.cells[index], strings.LastIndexAny(r.cells[index], ".,"); {
		case at < 0:
		case grouped.MatchString(cell):
			unclear = i
		case strings.Count(cell, cell[at:at+1]) == 1:
			decimal = cell[at : at+1]
		default:
			decimal = strings.Trim(".,", cell[at:at+1])
		}
	}
	if unclear >= 0 && decimal == "" {
		// A point is decimal unless the file is from a locale that says otherwise.
		cell := rows[unclear].cells[index]
		if decimal = "."; strings.Contains(cell, ",") {
			return nil, fmt.Errorf("line %d: the comma in %q may mark decimals or thousands; save the numbers without separators", rows[unclear].line, cell)
		}
	}
	values := make([]float64, len(rows))
	for i, r := range rows {
		plain := strings.Map(func(c rune) rune {
			switch {
			case string(c) == decimal:
				return '.'
			case strings.ContainsRune(".,' \u00a0\u202f", c):
				return -1
			}
			return c
		}, r.cells[index])
		var err error
		if values[i], err = strconv.ParseFloat(plain, 64); err != nil {
			return nil, fmt.Errorf("line %d: %q is not a number", r.line, r.cells[index])
		}
	}
	return values, nil
}

// readMahimahi reads the millisecond of each chance to deliver a 1500-byte packet.
func readMahimahi(rows []row) (*Trace, error) {
	const bin, packetBits = 100, 1500 * 8
	var (
		counts []float64
		last   int
	)
	for _, r := range rows {
		at, err := strconv.Atoi(strings.Join(r.cells, " "))
		if err != nil || at < last || at > int(maxStep/time.Millisecond)/10 {
			return nil, fmt.Errorf("line %d: %q is not the next time of a Mahimahi trace; for a rate each second, add unit= to the link, with %s",
				r.line, strings.Join(r.cells, " "), Units)
		}
		last = at
		i := max(at-1, 0) / bin
		counts = append(counts, make([]float64, max(i+1-len(counts), 0))...)
		counts[i]++
	}
	steps := make([]Step, len(counts))
	for i, count := range counts {
		if length := float64(min(bin, last-i*bin)) / 1000; length > 0 {
			steps[i], _ = step(length, count*packetBits/length)
		}
	}
	return New(steps...)
}
