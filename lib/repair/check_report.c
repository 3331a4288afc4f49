#include "repair/check_report.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

void check_problem(struct check_report *report, const char *format, ...)
{
	va_list arguments;

	if (report->problem_count++ >= CHECK_PROBLEMS_LISTED)
		return;
	char *text = report->problems[report->problem_count - 1];

	va_start(arguments, format);
	if (vsnprintf(text, sizeof(report->problems[0]), format, arguments) < 0)
		text[0] = '\0';
	va_end(arguments);
	/* One lost page is met by every row that it describes. */
	for (uint64_t i = 0; i + 1 < report->problem_count; i++) {
		if (strcmp(report->problems[i], text) == 0) {
			report->problem_count--;
			break;
		}
	}
}
