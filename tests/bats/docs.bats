#!/usr/bin/env bats
# The documentation is true: its sessions run, and its links lead somewhere.
#
# In a `console` block, a line that starts with "$ " is a command. It must exit with 0, or with N if
# it ends in "# exits N". Any other line must be a line of what that command printed.

load helpers

console_lines() {
	awk '/^```/ { inside = ($0 == "```console"); next } inside' "$1"
}

# run_session PAGE: all its blocks in one shell, as a reader would type them.
run_session() (
	local line command expected actual commands=0 printed=$BATS_TEST_TMPDIR/printed
	set -o pipefail
	while IFS= read -r line; do
		if [[ $line != '$ '* ]]; then
			grep -qxF -- "$line" "$printed" ||
				fail "$command" "did not print: $line" "$(<"$printed")" || return
			continue
		fi
		command=${line#'$ '} expected=0 actual=0 commands=$((commands + 1))
		if [[ $command =~ \#\ exits\ ([0-9]+)$ ]]; then expected=${BASH_REMATCH[1]}; fi
		eval "$command" </dev/null >"$printed" 2>&1 || actual=$?
		((actual == expected)) ||
			fail "$command" "exited with $actual, not $expected" "$(<"$printed")" || return
	done < <(console_lines "$1")
	((commands > 0)) || fail "$1 has no commands"
)

prose_of() {
	awk '/^```/ { inside = !inside; next } !inside' "$1"
}

# The anchors that GitHub gives to the headings.
anchors_of() {
	prose_of "$1" | sed -nE '/^#+ /{ s/^#+ //; s/[^[:alnum:] _-]//g; s/ /-/g; s/.*/\L&/; p }'
}

# broken_links PAGE...: prints each relative link whose file or heading is missing.
broken_links() {
	local page link file
	for page; do
		while IFS= read -r link; do
			file=$(dirname "$page")/${link%%#*}
			[[ $link != '#'* ]] || file=$page
			if [[ ! -e $file ]] ||
				{ [[ $link == *'#'* ]] && ! grep -qxF -- "${link#*#}" <(anchors_of "$file"); }; then
				echo "$page: $link"
			fi
		done < <(prose_of "$page" | grep -oP '\]\(\K(?![a-z]+:)[^) ]+')
	done
}

console_page() {
	printf '%s\n' '```console' "$@" '```' >page.md
}

@test "the commands in the README work" {
	head -c 3000001 /dev/urandom >photos.img
	run_session "$REPO/README.md"
}

@test "the commands in the guide work" {
	head -c 3000001 /dev/urandom >photos.img
	run_session "$REPO/docs/guide.md"
}

@test "the commands on the page of care work" {
	head -c 3000001 /dev/urandom >photos.img
	run_session "$REPO/docs/care.md"
}

@test "the commands on the page of folders work" {
	mkdir -p Photos/2030
	head -c 3000001 /dev/urandom >Photos/2030/beach.jpg
	echo notes >Photos/notes.txt
	run_session "$REPO/docs/folders.md"
}

@test "the commands on the page of images work" {
	command -v qemu-img >/dev/null || skip "qemu-img is not installed"
	run_session "$REPO/docs/images.md"
}

@test "a session fails on a wrong exit status, on wrong output, and without commands" {
	console_page '$ false # exits 1' '$ echo yes' yes
	expect_exit 0 run_session page.md
	console_page '$ false | true' '$ true'
	expect_exit 1 run_session page.md
	console_page '$ true # exits 3'
	expect_exit 1 run_session page.md
	console_page '$ echo yes' no
	expect_exit 1 run_session page.md
	echo 'Only prose.' >page.md
	expect_exit 1 run_session page.md
}

@test "every relative link leads to a file, and to a heading in it" {
	cd "$REPO"
	expect_exit 0 broken_links README.md INSTALL.md CONTRIBUTING.md docs/*.md fixtures/README.md
	assert_silent
}

@test "a link to a missing file or heading is found" {
	echo '## One, two' >other.md
	echo '[a](other.md#one-two) [b](other.md#three) [c](none.md) [d](#four) [e](https://example.org)' >page.md
	expect_exit 0 broken_links page.md
	assert_output $'page.md: other.md#three\npage.md: none.md\npage.md: #four'
}

@test "the README lists every page" {
	local page
	cd "$REPO"
	for page in docs/*.md; do
		grep -qF "]($page)" README.md || fail "README.md has no link to $page"
	done
}
