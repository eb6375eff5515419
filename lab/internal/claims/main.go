// Command claims simulates the policies on the public data, and rewrites the
// tables of docs/policies.md with the results. "make claims" runs it.
package main

import (
	"cmp"
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"braid/lab/internal/sim"
	"braid/media"
	"braid/packager"
	"braid/proxy/policy"
)

const page = "docs/policies.md"

// data holds the titles and traces.
type data struct {
	dir                string
	bbb, bbb4k, scored policy.Title
}

func main() {
	log.SetFlags(0)
	d := &data{dir: cmp.Or(os.Getenv("BRAID_DATA"), "../shared/data")}
	d.bbb, d.bbb4k = must(sim.ReadContent(d.dir+"/sizes/bbb.json")), must(sim.ReadContent(d.dir+"/sizes/bbb4k.json"))
	d.scored = must(d.packageEnvivio())
	text := string(must(os.ReadFile(page)))
	for name, table := range map[string][][]string{"claims": d.claims(), "targets": d.targets(), "oracle": d.distances(), "parameters": parameters()} {
		between := regexp.MustCompile(`(?s)<!-- ` + name + ` -->.*?<!-- end -->`)
		text = between.ReplaceAllLiteralString(text, fmt.Sprintf("<!-- %s -->\n%s<!-- end -->", name, markdown(table)))
	}
	if err := os.WriteFile(page, []byte(text), 0o666); err != nil {
		log.Fatal(err)
	}
}

// must ends the command on an error; it has nothing to clean up then.
func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal("claims: ", err)
	}
	return value
}

func markdown(rows [][]string) string {
	var out strings.Builder
	for i, row := range rows {
		out.WriteString("| " + strings.Join(row, " | ") + " |\n")
		if i == 0 {
			out.WriteString(strings.Repeat("|---", len(row)) + "|\n")
		}
	}
	return out.String()
}

func parameters() [][]string {
	families := map[string][]string{}
	for name, value := range policy.Params() {
		family, _, _ := strings.Cut(name, ".")
		families[family] = append(families[family], "`"+name+"="+value+"`")
	}
	var rows [][]string
	for family, params := range families {
		slices.Sort(params)
		rows = append(rows, []string{family, strings.Join(params, " ")})
	}
	slices.SortFunc(rows, slices.Compare)
	return slices.Insert(rows, 0, []string{"Policy", "Defaults"})
}

// packageEnvivio packages the 20 s of real video with the defaults, and repeats it to ten minutes.
func (d *data) packageEnvivio() (policy.Title, error) {
	scratch, err := os.MkdirTemp("", "braid-claims-")
	if err != nil {
		return policy.Title{}, err
	}
	defer os.RemoveAll(scratch)
	var source []byte
	for _, name := range []string{"Header", "1", "2", "3", "4", "5"} {
		part, err := os.ReadFile(filepath.Join(d.dir, "streams/envivio/video3", name+".m4s"))
		if source = append(source, part...); err != nil {
			return policy.Title{}, err
		}
	}
	o := packager.Options{Inputs: []string{filepath.Join(scratch, "source.mp4")}, Dir: filepath.Join(scratch, "out")}
	if err := os.WriteFile(o.Inputs[0], source, 0o600); err != nil {
		return policy.Title{}, err
	}
	if _, err := packager.Package(context.Background(), o); err != nil {
		return policy.Title{}, err
	}
	once, err := sim.ReadContent(filepath.Join(o.Dir, media.SidecarName))
	return policy.Title{Rates: once.Rates, Segments: 300, Segment: func(i, rung int) policy.Segment { return once.Segment(i%once.Segments, rung) }}, err
}

func (d *data) scenarios(paired bool, links ...string) []sim.Scenario {
	var specs []sim.Spec
	for _, link := range links {
		specs = append(specs, must(sim.ParseSpec(strings.Replace(link, "=", "="+d.dir+"/traces/", 1))))
	}
	return must(sim.Scenarios(specs, paired))
}

func (d *data) walks(options, cellular string) []sim.Scenario {
	return d.scenarios(true, "wifi=walks/*_wifi.csv"+options, "lte=walks/*_cellular.csv"+options+cellular)
}

// pairs joins each single link to the next four.
func pairs(singles []sim.Scenario, secondMetered bool) (out []sim.Scenario) {
	for i, first := range singles {
		for offset := 1; offset <= 4; offset++ {
			second := singles[(i+offset)%len(singles)].Links[0]
			second.Name, second.Metered = "b", secondMetered
			out = append(out, sim.Scenario{Links: []sim.Link{first.Links[0], second}})
		}
	}
	return out
}

// results holds every playback of a policy, by its name.
type results map[string][]sim.Result

func simulate(title policy.Title, scenarios []sim.Scenario, o policy.Options, names ...string) results {
	var policies []policy.Options
	for _, o.Name = range names {
		policies = append(policies, o)
	}
	out := results{}
	for _, row := range must(sim.RunAll(context.Background(), title, scenarios, policies, nil)) {
		for _, r := range row {
			out[r.Policy] = append(out[r.Policy], r)
		}
	}
	return out
}

type figure func(sim.Result) float64

func qoe(r sim.Result) float64      { return r.QoE }
func bitrate(r sim.Result) float64  { return r.Bitrate }
func switches(r sim.Result) float64 { return float64(r.Switches) }
func stall(r sim.Result) float64    { return r.Stall }
func ssim(r sim.Result) float64     { return r.SSIM }
func metered(r sim.Result) float64  { return float64(r.Metered) }
func total(r sim.Result) float64    { return float64(r.Total()) }

func (r results) mean(name string, of figure) (mean float64) {
	for _, result := range r[name] {
		mean += of(result) / float64(len(r[name]))
	}
	return mean
}

// change is by how many percent a policy's mean is above another's.
func (r results) change(name, base string, of figure) float64 {
	b := r.mean(base, of)
	return 100 * (r.mean(name, of) - b) / max(b, -b)
}

func verdict(holds bool) string { return map[bool]string{true: "yes", false: "**no**"}[holds] }
