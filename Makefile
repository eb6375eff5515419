NEED := sh .ci/need
LINT := go tool -modfile=.ci/lint.mod golangci-lint
VENDOR := web/static/vendor/uPlot.iife.min.js
MODULES := web/node_modules/.package-lock.json
LINUX_ONLY := $(if $(filter Linux,$(shell uname)),ip)

.PHONY: build demo test lint cross test-long test-players fuzz bench claims sample clean

build: $(VENDOR)
	CGO_ENABLED=0 go build -trimpath -o braid ./cmd/braid

demo: build
	./braid demo $(ARGS)

test: $(VENDOR) lint cross
	@$(NEED) cc ffmpeg chromium xmllint nginx $(LINUX_ONLY)
	go test -race ./...
ifeq ($(shell uname -sm),Linux x86_64)
	@$(NEED) qemu-aarch64
	CGO_ENABLED=0 GOARCH=arm64 go test -exec qemu-aarch64 ./ssim
endif

lint: $(MODULES)
	$(LINT) run -c .ci/golangci.yml
	cd web && npx --no-install eslint . && npx --no-install tsc --checkJs

# These builds are compiled, not run.
cross:
	CGO_ENABLED=0 GOOS=darwin GOARCH=arm64 go build ./...
	CGO_ENABLED=0 GOOS=windows GOARCH=amd64 go build ./...

test-long:
	@$(NEED) ffmpeg
	BRAID_LONG=1 go test -timeout 30m -run OverAnHour ./packager

test-players: $(VENDOR)
	@$(NEED) ffmpeg chromium mpv vlc gst-launch-1.0
	go test -tags players -count 1 -timeout 30m -v ./lab/internal/players

fuzz:
	go test -run '^$$' -fuzz FuzzManifest -fuzztime $(or $(TIME),2m) ./media
	go test -run '^$$' -fuzz FuzzBoxes -fuzzminimizetime 1x -fuzztime $(or $(TIME),2m) ./media
	go test -run '^$$' -fuzz FuzzRead -fuzztime $(or $(TIME),2m) ./proxy/internal/cmcd

# Needs Linux and root, for network namespaces.
bench: build
	@$(NEED) nginx mptcpize ip chromium ffmpeg
	go run ./lab/internal/bench $(ARGS)
	$(if $(ARGS),,go test -p 1 -run '^$$' -bench . ./ssim ./media ./internal/energyplan ./lab/internal/sim)

# Needs the public data; see docs/policies.md.
claims:
	@$(NEED) ffmpeg
	go run ./lab/internal/claims

sample: build
	@$(NEED) ffmpeg
	./braid package --pattern 16s --ladder 180p:120k,270p:250k,360p:450k,720p:1000k --preset slow \
		--force -o lab/internal/sample/presentation

clean:
	rm -rf braid web/node_modules web/static/vendor

$(MODULES): web/package-lock.json
	@$(NEED) npm
	cd web && npm ci --ignore-scripts --no-audit --no-fund

$(VENDOR): $(MODULES)
	mkdir -p $(@D)
	cd web/node_modules && cp dashjs/dist/modern/umd/dash.all.min.js uplot/dist/uPlot.min.css uplot/dist/uPlot.iife.min.js ../static/vendor
