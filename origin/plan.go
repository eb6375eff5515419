package origin

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"

	"braid/internal/energyplan"
	"braid/media"
)

const (
	maxSidecarSize = 64 << 20
	// plansAtOnce bounds the memory and processor time that planning takes from serving.
	plansAtOnce = 2
)

// servePlan runs BSA for a client that would rather not spend its own energy on it.
func (o *Origin) servePlan(w http.ResponseWriter, r *http.Request) {
	request, err := energyplan.ParseQuery(r.URL.Query())
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	select {
	case o.planning <- struct{}{}:
		defer func() { <-o.planning }()
	case <-r.Context().Done():
		return
	}
	options, err := o.planOptions(r.URL.Query().Get("sidecar"), request.Power)
	if err != nil {
		http.Error(w, "sidecar has to be the path of a quality.json on this origin", http.StatusNotFound)
		return
	}
	if request.First >= len(options) {
		http.Error(w, fmt.Sprintf("first is beyond the title's %d segments", len(options)), http.StatusBadRequest)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(energyplan.New(options).Answer(request))
}

func (o *Origin) planOptions(sidecarPath string, power energyplan.Power) ([][]energyplan.Option, error) {
	f, _, err := o.open(strings.TrimPrefix(sidecarPath, "/"))
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxSidecarSize))
	if err != nil {
		return nil, err
	}
	sidecar, err := media.ParseSidecar(data)
	if err != nil {
		return nil, err
	}
	var options [][]energyplan.Option
	for n, rung := range sidecar.Representations {
		if n == 0 {
			options = make([][]energyplan.Option, len(rung.Segments))
		}
		if len(rung.Segments) != len(options) {
			return nil, fmt.Errorf("the rungs of %s differ in length", sidecarPath)
		}
		for i, s := range rung.Segments {
			options[i] = append(options[i], energyplan.Option{Quality: s.SSIM, Joules: power.Joules(s.Size, s.Duration)})
		}
	}
	return options, nil
}
