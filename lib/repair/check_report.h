/* What a check has found. */
#pragma once

#include "base/util.h"

#define CHECK_PROBLEMS_LISTED 50U

struct check_report {
	uint64_t volumes;
	uint64_t rows;
	uint64_t pages;
	/* All that were found; the first few are described. */
	uint64_t problem_count;
	/* Some of them are pages that cannot be read. */
	bool has_lost_pages;
	char problems[CHECK_PROBLEMS_LISTED][400];
};

void check_problem(struct check_report *report, const char *format, ...) PRINTF_LIKE(2, 3);
