"""Problems (12) and (23) as linear and integer programs for HiGHS."""
